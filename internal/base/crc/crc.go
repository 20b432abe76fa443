package crc

import "hash/crc32"

// Kind is a reflected CRC that starts from all ones and inverts its result.
type Kind struct {
	polynomial uint64
	one        uint64 // the highest bit, which stands for x⁰
}

// The kinds that S3 names.
var (
	IEEE       = Kind{crc32.IEEE, 1 << 31}
	Castagnoli = Kind{crc32.Castagnoli, 1 << 31}
	NVME       = Kind{0x9a6c9329ac4bc9b5, 1 << 63}
)

// Join returns the CRC of two runs of bytes, one after the other. The CRC of no
// bytes is 0.
func (k Kind) Join(first, second uint64, secondBytes int64) uint64 {
	// Each byte that follows multiplies the first CRC by x⁸.
	for power := k.one >> 8; secondBytes > 0; secondBytes >>= 1 {
		if secondBytes&1 == 1 {
			first = k.multiply(first, power)
		}
		power = k.multiply(power, power)
	}
	return first ^ second
}

// multiply returns the product of two polynomials, modulo the CRC's own.
func (k Kind) multiply(a, b uint64) (product uint64) {
	for bit := k.one; bit != 0; bit >>= 1 {
		if a&bit != 0 {
			product ^= b
		}
		b = b>>1 ^ (b&1)*k.polynomial
	}
	return product
}
