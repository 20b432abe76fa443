package boltfile

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io"
	"io/fs"
	"os"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

// bbolt writes numbers in the machine's own byte order.
var order = binary.NativeEndian

const (
	magic         = 0xed0cdaed
	metaBytes     = 64
	leastPageSize = 1 << 10
	mostPageSize  = 1 << 16
)

// meta is what one of the first two pages says of the file. Commits write them in turn.
type meta struct {
	pageSize    uint64
	root        uint64
	pages       uint64
	transaction uint64
}

// Check returns a *damage.Error unless bbolt can safely open the file, which
// nobody may be writing. A file that is absent or empty is a new one, and passes.
//
// If one of the two meta pages is damaged, bbolt goes by the other and may silently
// drop the last commit. Check passes such a file only with mayLoseLastCommit.
func Check(path string, mayLoseLastCommit bool) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || info.Size() == 0 {
		return err
	}
	metas := readMetas(file)
	switch {
	case len(metas) == 0:
		return damage.In(path, "both of its first two pages are unreadable")
	case len(metas) == 1 && !mayLoseLastCommit:
		return damage.In(path, "one of its first two pages is unreadable, so its last commit may be lost")
	}
	latest := metas[0]
	if len(metas) == 2 && metas[1].transaction > latest.transaction {
		latest = metas[1]
	}
	if latest.pages > uint64(info.Size())/latest.pageSize {
		return damage.In(path, "it is cut short")
	}
	return checkTree(file, latest)
}

// CheckView checks the pages that a read transaction sees. Commits may go on meanwhile.
func CheckView(tx *bolt.Tx) error {
	file, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer file.Close()
	pageSize := uint64(tx.DB().Info().PageSize)
	return checkTree(file, meta{pageSize: pageSize, root: uint64(tx.Cursor().Bucket().Root()), pages: uint64(tx.Size()) / pageSize})
}

// readMetas returns the meta pages that are sound. The second lies one page in, and
// only a sound one tells the size of a page, so each size is tried.
func readMetas(file io.ReaderAt) []meta {
	var metas []meta
	if first, ok := readMeta(file, 0); ok {
		metas = append(metas, first)
	}
	for pageSize := uint64(leastPageSize); pageSize <= mostPageSize; pageSize *= 2 {
		if second, ok := readMeta(file, int64(pageSize)); ok && second.pageSize == pageSize {
			return append(metas, second)
		}
	}
	return metas
}

func readMeta(file io.ReaderAt, pageOffset int64) (meta, bool) {
	var raw [metaBytes]byte
	if _, err := file.ReadAt(raw[:], pageOffset+pageHeaderBytes); err != nil {
		return meta{}, false
	}
	sum := fnv.New64a()
	_, _ = sum.Write(raw[:56]) // It never fails.
	m := meta{
		pageSize:    uint64(order.Uint32(raw[8:])),
		root:        order.Uint64(raw[16:]),
		pages:       order.Uint64(raw[40:]),
		transaction: order.Uint64(raw[48:]),
	}
	return m, order.Uint32(raw[:]) == magic && order.Uint64(raw[56:]) == sum.Sum64() && m.pageSize >= leastPageSize
}
