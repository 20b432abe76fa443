// Package stripeio writes bytes to stripes and reads them back, around whatever nodes
// fail. It knows nothing of objects. Clients use it, and so does a datanode that compacts.
//
// A [Client] holds the connections, and remembers which nodes have lately failed or been
// slow. It makes a [Writer] for each write and a [Reader] for each read.
//
// # Writing
//
// A Writer (writer.go) owns one lease, and all the stripes that are written under it. A
// stripeWriter (stripewriter.go) owns the uploads of one stripe, and fills in its record.
// Each stripe goes through these stages:
//
//  1. Reserve. The leader gives the stripe an id, and a node for each block.
//  2. Connect. An upload opens to each node. A node that cannot be reached is replaced by
//     a substitute, which the leader chooses.
//  3. Stream. The writer takes one row of bytes, encodes its parity, and sends each cell
//     to its block's upload. If an upload fails, its block is missing from then on.
//     So is the block of a straggler, here or in any other stage (stragglers.go).
//  4. Finish. Each node syncs its block and names the disk. The next stripe streams meanwhile.
//  5. Rebuild. The bytes of a missing block are no longer in memory, so a substitute sums
//     it from the stripe's other blocks.
//
// After the last stripe, [Writer.Commit] makes them all live in one Raft entry. These hold
// throughout:
//
//   - A block whose record has no node is missing. The record has its CRC all the same.
//   - A stripe is committed only if it would survive the loss of one more block. A block
//     that was synced before its node went down still counts.
//   - Nothing is visible before the commit, and the lease is renewed until then.
//
// # Reading
//
// A Reader (reader.go) owns the records of the next few stripes. A stripeReader
// (stripereader.go) knows which blocks of one stripe are worth reading, and cuts an extent
// into ranges: whole rows, and part of a row at either end. A rangeReader (rangereader.go)
// reads one such range, with a blockPrefetcher (prefetcher.go) for each stream:
//
//  1. Open. Whole rows come from the best k blocks. Part of a row comes from just the cells
//     that hold it, and a missing cell is summed along a chain of racks.
//  2. Receive. The rangeReader takes the next cell from each stream.
//  3. Write. It decodes the data cells that did not come, and writes the bytes out.
//  4. Read around. If a stream fails or holds up the others, its block is ruled out and the
//     rest of the range is opened again. If too few blocks are left, it asks the leader where
//     they are now, and tries them all again a few times.
//
// These hold throughout:
//
//   - Every byte that is written out has passed a checksum, and bytes are written in order.
//   - Stripes are looked up by id and never by key, so a read cannot join two versions.
package stripeio
