package repair

const (
	// Clients are measured while repair competes with them, so they want more
	// than they are seen to get.
	clientHeadroom = 1.5
	// A link that is kept just short of full has no queue to delay clients.
	usableShare = 0.9
	// Repair must finish however greedy the clients are.
	leastShare = 0.15
	idleShare  = 0.02
	leastRate  = 1 << 20
)

// Leftover returns the bytes a second that repair may take of a link, given the
// most that the link has been seen to carry and what clients move over it now.
// It is 0, for no limit, while the clients are idle or the link is unmeasured.
func Leftover(capacity, clients float64) int64 {
	if capacity <= 0 || clients < idleShare*capacity {
		return 0
	}
	return int64(max(usableShare*capacity-clientHeadroom*clients, leastShare*capacity, leastRate))
}
