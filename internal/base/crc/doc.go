// Package crc works out the CRC of joined bytes from the CRCs of the pieces.
package crc
