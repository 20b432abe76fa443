package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/base/vfs"
)

// readAheadBytes is how much of a long read is asked of the disk at once. A spinning disk
// that serves several streams then spends most of its time reading, and not seeking.
const readAheadBytes = 4 << 20

// Reader reads one block. ReadAt returns only bytes that match their checksum.
type Reader struct {
	file    vfs.File
	disk    *disk
	name    Name
	content Content
	// These are 0 unless StartStream was called.
	streamEnd, readAheadTo int64
}

// StartStream says that a client or a repair is about to read a range in order. The disk then
// reads ahead, and counts as in use until Close.
func (r *Reader) StartStream(offset, length int64) {
	r.disk.openStream()
	r.streamEnd = offset + length
	r.readAheadTo = offset
	r.readAhead(offset)
}

// readAhead asks for the next part of the stream once the reader, at an offset, is halfway
// through the last.
func (r *Reader) readAhead(offset int64) {
	length := min(readAheadBytes, r.streamEnd-r.readAheadTo)
	if length > chunkBytes && r.readAheadTo-offset < readAheadBytes/2 {
		r.file.ReadAhead(headerBytes+r.readAheadTo, length)
		r.readAheadTo += length
	}
}

// readHeader sets the content from the header, after checking that against the cluster,
// the copy's name and the file's size.
func (r *Reader) readHeader(cluster [16]byte) error {
	var raw [headerBytes]byte
	if _, err := r.file.ReadAt(raw[:], 0); err != nil {
		return r.diagnose(err)
	}
	h, err := decodeHeader(raw[:])
	if err != nil {
		return fmt.Errorf("%s: %w", r.name, err)
	}
	if h.cluster != cluster || h.stripe != r.name.Stripe || h.index != r.name.Index {
		return r.badBlock("it holds block %d of stripe %016x in cluster %x", h.index, h.stripe, h.cluster)
	}
	size, err := r.file.Size()
	if err != nil {
		return r.diagnose(err)
	}
	if size != fileBytes(h.Length) {
		return r.badBlock("its file has %d bytes, not %d", size, fileBytes(h.Length))
	}
	r.content = h.Content
	return nil
}

func (r *Reader) expect(want Content) error {
	if r.content != want {
		return r.badBlock("it has %d bytes with CRC %08x, not %d with %08x", r.content.Length, r.content.CRC, want.Length, want.CRC)
	}
	return nil
}

// Content returns what the header says.
func (r *Reader) Content() Content { return r.content }

// Disk returns the id of the directory that holds the copy.
func (r *Reader) Disk() uint64 { return r.disk.stamp.Disk }

// Close closes the file. Nothing was written, so it cannot lose anything.
func (r *Reader) Close() {
	_ = r.file.Close()
	if r.streamEnd > 0 {
		r.streamEnd = 0
		r.disk.closeStream()
	}
}

// ReadAt fills buf from the block.
func (r *Reader) ReadAt(buf []byte, offset int64) error {
	if offset < 0 || int64(len(buf)) > r.content.Length-offset {
		return fmt.Errorf("%d bytes at %d lie outside block %s, which has %d", len(buf), offset, r.name, r.content.Length)
	}
	r.readAhead(offset)
	for len(buf) > 0 {
		// Whole chunks go straight into buf. The block's last chunk is whole at any length.
		n := int64(len(buf))
		if offset+n < r.content.Length {
			n -= n % chunkBytes
		}
		var err error
		if offset%chunkBytes == 0 && n > 0 {
			err = r.readChunks(buf[:n], offset)
		} else {
			n, err = r.readWithinChunk(buf, offset)
		}
		if err != nil {
			return err
		}
		buf = buf[n:]
		offset += n
	}
	return nil
}

// readWithinChunk checks the whole chunk that holds offset, copies from there on into buf,
// and returns how many bytes it copied.
func (r *Reader) readWithinChunk(buf []byte, offset int64) (int64, error) {
	frame := blockformat.NewFrame()
	defer frame.Release()
	start := offset - offset%chunkBytes
	chunk := frame[:min(chunkBytes, r.content.Length-start)]
	if err := r.readChunks(chunk, start); err != nil {
		return 0, err
	}
	return int64(copy(buf, chunk[offset-start:])), nil
}

// readChunks fills buf with whole chunks, and checks them.
func (r *Reader) readChunks(buf []byte, offset int64) error {
	if _, err := r.file.ReadAt(buf, headerBytes+offset); err != nil {
		return r.diagnose(err)
	}
	table, err := r.Checksums(offset, int64(len(buf)))
	if err != nil {
		return err
	}
	if at := blockformat.FirstBadChunk(r.name.Stripe, r.name.Index, offset, buf, table); at >= 0 {
		return r.badBlock("the chunk at byte %d fails its checksum", at)
	}
	return nil
}

// Checksums returns the stored checksums of a range of whole chunks.
func (r *Reader) Checksums(offset, length int64) ([]byte, error) {
	table := make([]byte, blockformat.TableBytes(length))
	if _, err := r.file.ReadAt(table, headerBytes+r.content.Length+blockformat.TableBytes(offset)); err != nil {
		return nil, r.diagnose(err)
	}
	return table, nil
}

// SendUnchecked writes a range as it is stored, to someone who has its Checksums.
// From a real file to a bare socket, the kernel does the copying.
func (r *Reader) SendUnchecked(to io.Writer, offset, length int64) error {
	r.readAhead(offset)
	var from io.Reader = io.NewSectionReader(r.file, headerBytes+offset, length)
	// A slow receiver must not count against the disk.
	if file, ok := diskwatch.Unwatched(r.file).(io.ReadSeeker); ok {
		if _, err := file.Seek(headerBytes+offset, io.SeekStart); err != nil {
			return err
		}
		from = file
	}
	frame := blockformat.NewFrame()
	defer frame.Release()
	n, err := io.CopyBuffer(to, io.LimitReader(from, length), frame[:])
	if err == nil && n < length {
		return io.ErrUnexpectedEOF
	}
	return err
}

// Verify reads the whole block. If pace is set, it is told of each read and may
// delay or end the rest.
func (r *Reader) Verify(pace func(bytes int) error) error {
	frame := blockformat.NewFrame()
	defer frame.Release()
	var crc uint32
	for offset := int64(0); offset < r.content.Length; offset += blockformat.FrameBytes {
		buf := frame[:min(blockformat.FrameBytes, r.content.Length-offset)]
		if err := r.readChunks(buf, offset); err != nil {
			return err
		}
		crc = blockformat.CRC(crc, buf)
		if pace != nil {
			if err := pace(len(buf)); err != nil {
				return err
			}
		}
	}
	if crc != r.content.CRC {
		return r.badBlock("its bytes do not match the CRC in its header")
	}
	return nil
}

// badBlock returns an error that matches ErrBad.
func (r *Reader) badBlock(format string, args ...any) error {
	return fmt.Errorf("%w %s: %s", ErrBad, r.name, fmt.Sprintf(format, args...))
}

// diagnose turns an I/O error into one that matches ErrBad, unless the file is absent, the
// disk is hung, or the process has run out of resources.
func (r *Reader) diagnose(err error) error {
	if isOutOfResources(err) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, diskwatch.ErrHung) {
		return fmt.Errorf("read block %s: %w", r.name, err)
	}
	return r.badBlock("%v", err)
}
