package datanode

import "sync"

// maxListed bounds a worklist. Beyond it, every stripe is looked at.
const maxListed = 1 << 16

// worklist is the stripes that a background loop has yet to look at. It is safe for
// concurrent use.
type worklist struct {
	wake chan struct{} // signalled whenever there is work

	mu      sync.Mutex
	all     bool
	stripes map[uint64]bool
}

func newWorklist() *worklist {
	return &worklist{wake: make(chan struct{}, 1), stripes: map[uint64]bool{}}
}

// add lists stripes and wakes the loop. A list that overflows stands for all stripes.
func (l *worklist) add(stripes ...uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, stripe := range stripes {
		if len(l.stripes) >= maxListed {
			l.all = true
		}
		if !l.all {
			l.stripes[stripe] = true
		}
		signal(l.wake)
	}
}

// addAll makes the list stand for all stripes, and wakes the loop.
func (l *worklist) addAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = true
	signal(l.wake)
}

// take empties the list, and returns its stripes, or nil for all of them.
func (l *worklist) take() map[uint64]bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	stripes := l.stripes
	if l.all {
		stripes = nil
	}
	l.all = false
	l.stripes = map[uint64]bool{}
	return stripes
}

// signal wakes the loop that waits on a channel with room for one. It never blocks.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
