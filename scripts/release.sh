#!/usr/bin/env bash
# Builds a release: for Linux a tarball and a Debian package, for macOS and
# Windows d3ctl alone, and SHA256SUMS. It needs GNU tar, dpkg-deb and zip.
#
# Usage: scripts/release.sh [--version VERSION] [--out DIR] [OS/ARCH...]
set -euo pipefail
umask 022

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
	echo "$0: $*" >&2
	exit 2
}

version='' out='' targets=()
while (($#)); do
	case $1 in
	--version) version=${2:?--version needs a value} && shift ;;
	--out) out=${2:?--out needs a directory} && shift ;;
	linux/amd64 | linux/arm64 | darwin/amd64 | darwin/arm64 | windows/amd64) targets+=("$1") ;;
	*) fail "cannot use '$1'; the usage is [--version VERSION] [--out DIR] [linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64]" ;;
	esac
	shift
done
((${#targets[@]})) || targets=(linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64)

# Without a tag, the number of commits makes dpkg sort later builds higher.
if [[ -z $version ]] && ! version=$(git -C "$root" describe --tags --match 'v[0-9]*' --dirty 2>/dev/null); then
	commits=$(git -C "$root" rev-list --count HEAD) || fail "this is not a Git checkout; pass --version"
	version=0.0.0+$commits.g$(git -C "$root" describe --always --dirty --exclude '*')
fi
version=${version#v}
[[ $version =~ ^[0-9]([A-Za-z0-9.+-]*[A-Za-z0-9])?$ ]] || fail "'$version' cannot be a version; write it like 1.2.3"

out=${out:-$root/dist/$version}
mkdir -p "$out"
out=$(cd "$out" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# With every date fixed, one commit and one Go release give the same bytes.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$root" log -1 --format=%ct 2>/dev/null || date +%s)}
made=()

pack_tarball() {
	tar -C "$work" --sort=name --mtime="@$SOURCE_DATE_EPOCH" --owner=0 --group=0 --numeric-owner --mode=u+w,go+rX,go-w -c "$1" |
		gzip -n >"$out/$1.tar.gz"
	made+=("$1.tar.gz")
}

pack_zip() {
	touch -d "@$SOURCE_DATE_EPOCH" "$work/$1"/*
	rm -f "$out/$1.zip"
	(cd "$work" && TZ=UTC zip -qX "$out/$1.zip" "$1"/*)
	made+=("$1.zip")
}

# The package holds what the tarball's installer lays out, so the two cannot drift.
pack_deb() {
	local name=$1 arch=$2 tree=$work/deb-$2 kib
	DESTDIR=$tree PREFIX=/usr "$work/$name/install.sh"
	mv "$tree/usr/share/doc/d3store/"{LICENSE,copyright}
	kib=$(du -sk --apparent-size "$tree" | cut -f1)
	install -D -m 755 -t "$tree/DEBIAN" "$root"/deploy/debian/{postinst,prerm,postrm}
	# To dpkg, only a tilde puts 1.0.0-rc1 before 1.0.0.
	sed "s/@VERSION@/$(sed -E 's/-(alpha|beta|rc)/~\1/' <<<"$version")/; s/@ARCH@/$arch/; s/@KIB@/$kib/" \
		"$root/deploy/debian/control" >"$tree/DEBIAN/control"
	(cd "$tree" && printf '/%s\n' etc/d3store/*) >"$tree/DEBIAN/conffiles"
	dpkg-deb --root-owner-group -Zgzip -z6 --build "$tree" "$out/d3store_${version}_$arch.deb" >/dev/null
	made+=("d3store_${version}_$arch.deb")
}

for target in "${targets[@]}"; do
	echo "building $version for $target" >&2
	os=${target%/*} arch=${target#*/}
	build=(env "GOOS=$os" "GOARCH=$arch" "VERSION=$version" "$root/scripts/build.sh")
	if [[ $os == linux ]]; then
		name=d3store_${version}_linux_$arch
		"${build[@]}" "$work/$name/bin"
		cp "$root/deploy/d3store-backup" "$work/$name/bin"
		cp -R "$root"/{LICENSE,docs} "$root"/deploy/{alerts.yml,install.sh,systemd} "$work/$name"
		pack_tarball "$name"
		pack_deb "$name" "$arch"
	else
		name=d3ctl_${version}_${os}_$arch
		"${build[@]}" "$work/$name" ./cmd/d3ctl
		cp "$root/LICENSE" "$work/$name"
		if [[ $os == windows ]]; then pack_zip "$name"; else pack_tarball "$name"; fi
	fi
done

(cd "$out" && sha256sum "${made[@]}" >SHA256SUMS)
printf '%s\n' "${made[@]/#/"$out/"}" "$out/SHA256SUMS"
