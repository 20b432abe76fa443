package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/vfs"
)

// ErrFull is matched by the error of a write that would eat into the reserve.
var ErrFull = errors.New("no space left")

// ErrNoWritableDisk is matched by the error of a write on a node whose disks are all sick.
var ErrNoWritableDisk = errors.New("no disk can be written")

// ErrTaken is matched by the error of committing other bytes under the name of a
// copy on the same disk.
var ErrTaken = errors.New("the block is stored already, with other bytes")

// Writer writes one block. Until Commit returns, the block is absent or whole.
type Writer struct {
	store        *Store
	disk         *disk
	name         Name
	repair       bool
	file         vfs.File // nil once closed
	temporary    string   // the file's path until the commit
	content      Content
	table        []byte // the checksums of the finished chunks
	chunkCRC     uint32 // of the unfinished chunk
	countedBytes int64  // that it has added to the store's usage
	earlySyncs   errgroup.Group
	committed    bool
	closed       bool
}

// Create starts a block. A repair may use half of the reserve. The caller must
// Close the writer.
func (s *Store) Create(name Name, repair bool) (*Writer, error) {
	for range s.directories {
		d := s.chooseDisk(repair)
		if d == nil {
			break
		}
		w, err := s.createOn(d, name, repair)
		// A write is often the first to find that a disk is sick. Another disk may then do.
		if err == nil || d.writable() {
			return w, err
		}
	}
	return nil, fmt.Errorf("%w on node %s", ErrNoWritableDisk, s.node)
}

func (s *Store) createOn(d *disk, name Name, repair bool) (*Writer, error) {
	w := &Writer{store: s, disk: d, name: name, repair: repair}
	w.temporary = d.join(incomingDir, fmt.Sprint(s.lastTemporary.Add(1), incomingSuffix))
	err := s.evictWhileFull(d, func() (err error) {
		w.file, err = d.fs.Create(w.temporary)
		return err
	})
	if err != nil {
		return nil, w.diagnose(err)
	}
	w.earlySyncs.SetLimit(1)
	d.openStream()
	return w, nil
}

// UntilHung returns a context that ends if the block's disk hangs. A call of the writer may
// then be stuck, and only its caller's caller can give up.
func (w *Writer) UntilHung() context.Context { return w.disk.watcher.UntilHung() }

// Content describes what has been written so far.
func (w *Writer) Content() Content { return w.content }

// Write appends to the block.
func (w *Writer) Write(data []byte) error {
	length := w.content.Length + int64(len(data))
	if length > blockformat.MaxBlockBytes {
		return fmt.Errorf("block %s is longer than the limit of %d bytes", w.name, blockformat.MaxBlockBytes)
	}
	if err := w.grow(fileBytes(length)); err != nil {
		return err
	}
	if err := w.writeAt(data, headerBytes+w.content.Length); err != nil {
		return w.diagnose(err)
	}
	w.content.CRC = blockformat.CRC(w.content.CRC, data)
	w.addToChunks(data)
	w.syncEarly(len(data))
	return nil
}

// addToChunks extends the block's length and its chunks' checksums by data.
func (w *Writer) addToChunks(data []byte) {
	for len(data) > 0 {
		inChunk := int(w.content.Length % chunkBytes)
		if inChunk == 0 {
			w.chunkCRC = blockformat.ChunkSeed(w.name.Stripe, w.name.Index, w.content.Length)
		}
		n := min(len(data), chunkBytes-inChunk)
		w.chunkCRC = blockformat.CRC(w.chunkCRC, data[:n])
		w.content.Length += int64(n)
		data = data[n:]
		if inChunk+n == chunkBytes {
			w.table = binary.BigEndian.AppendUint32(w.table, w.chunkCRC)
		}
	}
}

func (w *Writer) writeAt(data []byte, offset int64) error {
	return w.store.evictWhileFull(w.disk, func() error {
		_, err := w.file.WriteAt(data, offset)
		return err
	})
}

// grow counts the file at its new size, and evicts trash until that fits.
func (w *Writer) grow(toBytes int64) error {
	s := w.store
	w.disk.addUsage(toBytes - w.countedBytes)
	w.countedBytes = toBytes
	for {
		disks := w.disksShortOfSpace()
		if disks == nil {
			return nil
		}
		evicted := s.evictOldest(disks)
		// Another writer may have evicted the last copy, and freed enough for both.
		if !evicted && w.disksShortOfSpace() != nil {
			return fmt.Errorf("%w on node %s", ErrFull, s.node)
		}
	}
}

// disksShortOfSpace returns the disks on which freeing space would help the block to
// fit, or nil if it fits.
func (w *Writer) disksShortOfSpace() []*disk {
	s := w.store
	var diskReserve, nodeReserve int64
	if w.repair {
		diskReserve = reserveOf(w.disk.totalBytes) / 2
		nodeReserve = reserveOf(s.capacity) / 2
	}
	switch {
	case w.disk.freeBytes.Load()+diskReserve < 0:
		return []*disk{w.disk}
	case s.capacity > 0 && s.freeUnderCapacity()+nodeReserve < 0:
		return s.writableDisks()
	}
	return nil
}

// Commit makes the block durable under its name, and returns its disk.
func (w *Writer) Commit() (uint64, error) {
	s := w.store
	d := w.disk
	if w.content.Length%chunkBytes != 0 {
		w.table = binary.BigEndian.AppendUint32(w.table, w.chunkCRC)
	}
	h := header{cluster: s.cluster, stripe: w.name.Stripe, index: w.name.Index, Content: w.content}
	if err := w.writeAt(w.table, headerBytes+w.content.Length); err != nil {
		return 0, w.diagnose(err)
	}
	if err := w.writeAt(h.encode(), 0); err != nil {
		return 0, w.diagnose(err)
	}
	prepare := func() error { return d.prepareShard(shardOf(w.name.Stripe)) }
	syncErr := w.earlySyncs.Wait()
	prepareErr := s.evictWhileFull(d, prepare)
	if err := errors.Join(syncErr, prepareErr); err != nil {
		return 0, w.diagnose(err)
	}
	if err := w.publish(); err != nil {
		return 0, err
	}
	w.committed = true
	return d.stamp.Disk, nil
}

// publish gives the temporary file the copy's name. It replaces a stored copy only if that
// has the same content or a bad header, since a stripe's record may count on it.
func (w *Writer) publish() error {
	s := w.store
	d := w.disk
	shard := shardOf(w.name.Stripe)
	d.publishLocks[shard].Lock()
	defer d.publishLocks[shard].Unlock()
	stored, err := s.openOn(d, w.name)
	if err == nil {
		stored.Close()
		if stored.content != w.content {
			return fmt.Errorf("write block %s: %w", w.name, ErrTaken)
		}
	} else if !errors.Is(err, ErrAbsent) && !errors.Is(err, ErrBad) {
		return err
	}
	path := d.blockPath(w.name)
	replaced, _ := d.fs.Size(path) // Nearly always there is none.
	file := w.file
	w.file = nil // Publish closes it.
	if err := vfs.Publish(d.fs, file, w.temporary, path); err != nil {
		d.shardReady[shard].Store(false) // Its folder may have been removed under us.
		// If only the last sync failed, the file has its name, and Remove will
		// give its bytes back.
		left, _ := d.fs.Size(path)
		d.addUsage(left - replaced)
		return w.diagnose(err)
	}
	d.addUsage(-replaced)
	return nil
}

// Close discards the block unless it was committed.
func (w *Writer) Close() {
	if w.closed {
		return
	}
	w.closed = true
	defer w.disk.closeStream()
	if w.committed {
		return
	}
	// Whatever stays behind is cleared at the next start.
	_ = w.earlySyncs.Wait()
	if w.file != nil {
		_ = w.file.Close()
	}
	_ = w.disk.fs.Remove(w.temporary)
	w.disk.addUsage(-w.countedBytes)
}

// diagnose turns an I/O error into the one to return. A full disk gives ErrFull. After any
// other error it probes the disk, which may turn out to be read-only or lost.
func (w *Writer) diagnose(err error) error {
	if isFull(err) {
		return fmt.Errorf("%w on node %s: %w", ErrFull, w.store.node, err)
	}
	if errors.Is(err, syscall.EROFS) {
		w.disk.noteWrite(err) // The probe would do nothing if another were running.
	}
	w.disk.probe(true)
	return fmt.Errorf("write block %s: %w", w.name, err)
}
