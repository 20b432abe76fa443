#!/bin/sh
# Installs or upgrades d3store from the unpacked release that holds this script.
# It keeps the settings in /etc/d3store, and starts or restarts nothing.
#
# PREFIX is /usr/local unless set. With DESTDIR it only lays the files out there.
set -eu

cd "$(dirname "$0")"
dest=${DESTDIR:-}
prefix=$dest${PREFIX:-/usr/local}

if [ ! -d bin ]; then
	echo "$0: there is no bin/ beside this script; run the copy in a tarball from scripts/release.sh" >&2
	exit 1
fi
if [ -z "$dest" ] && [ "$(id -u)" != 0 ]; then
	echo "$0: installing needs root; run it with sudo" >&2
	exit 1
fi

install -D -m 755 -t "$prefix/bin" bin/*
install -D -m 644 -t "$prefix/lib/systemd/system" systemd/*.service systemd/*.timer
install -D -m 644 systemd/sysusers.conf "$prefix/lib/sysusers.d/d3store.conf"
install -D -m 644 -t "$prefix/share/doc/d3store" LICENSE alerts.yml
for file in systemd/*.env; do
	[ -e "$dest/etc/d3store/${file##*/}" ] || install -D -m 644 -t "$dest/etc/d3store" "$file"
done

if [ -z "$dest" ]; then
	systemd-sysusers "$prefix/lib/sysusers.d/d3store.conf"
	if [ -d /run/systemd/system ]; then systemctl daemon-reload; fi
fi
