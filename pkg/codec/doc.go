// Package codec is the arithmetic of Reed-Solomon (RS) and locally repairable
// (LRC) codes: it encodes a stripe, finds the coefficients that rebuild a lost
// block, and adds up partial sums. It does no I/O, and everything in it is safe
// for concurrent use.
//
// # Block order
//
// The blocks of a stripe are indexed from 0: the k data blocks, then the l local
// parities of an LRC, then the global parities. Local group i holds data blocks
// i·k/l to (i+1)·k/l−1 and local parity k+i.
//
// # Buffers
//
// The caller owns every buffer, and none is kept after a call returns. All the
// buffers of one call have the same length. Outputs are overwritten, so they
// may be dirty, but they must not overlap an input or each other. Each byte
// position is coded on its own: any range of the blocks, such as one row, can
// be encoded or rebuilt without the rest.
//
// # Padding
//
// A stripe's bytes are dealt to the data blocks a row of k cells at a time; see
// [Geometry]. The last row has narrower cells, and the caller fills the fewer
// than k bytes left over in it with zeros before encoding.
//
// # Generator
//
// The generator is part of the stored format and never changes. Arithmetic is
// in GF(2⁸) modulo x⁸+x⁴+x³+x²+1. Let C be the Cauchy matrix whose columns are
// scaled to make its first row all ones:
//
//	C[r][j] = (32 xor j) / ((32+r) xor j)
//
// Parity r of an RS code is Σ C[r][j]·data[j]. A local parity is the xor of its
// group. Global parity r of an LRC depends on the shape:
//
//   - With l ≥ 2 and g ≤ 2 it is Σ a[j]^(r+1)·data[j], where a[j] = x^(i+17p)
//     for the data block at position p of group i. Such a code decodes every
//     loss that any code of its shape could.
//   - Otherwise it is Σ C[r+1][j]·data[j]. The local parities add up to row 0
//     of C, so the code contains RS(k,g+1).
//
// Either way an LRC survives any g+1 losses.
package codec
