package client

import (
	"io"
	"sync"

	"github.com/d3store/d3store/internal/network/stripeio"
)

// The head of an object is read into the smallest of these buffers that may hold it, and moves
// to a larger one if it does not. Each size has a byte to spare, with which the end of an object is found.
var (
	headBytes = [...]int{4<<10 + 1, 32<<10 + 1, 256<<10 + 1, maxPackedBytes + 1}
	heads     [len(headBytes)]sync.Pool
)

// readHead reads all of an object that can be packed, or else the first bytes of
// it, into a buffer that releaseHead takes back.
func readHead(r io.Reader, hint int64) (head *[]byte, whole bool, err error) {
	for tier, size := range headBytes {
		if int64(size) <= hint {
			continue
		}
		larger, ok := heads[tier].Get().(*[]byte)
		if !ok {
			larger = new(make([]byte, size))
		}
		kept := 0
		if head != nil {
			kept = copy((*larger)[:size], *head)
			releaseHead(head)
		}
		head = larger
		var n int
		n, whole, err = stripeio.Fill(r, (*head)[kept:size])
		*head = (*head)[:kept+n]
		if whole || err != nil {
			break
		}
	}
	return head, whole, err
}

func releaseHead(head *[]byte) {
	for tier, size := range headBytes {
		if cap(*head) == size {
			heads[tier].Put(head)
			return
		}
	}
}
