package olsr

import "time"

// olsrd computes routes at most once a second, and forgets a change that falls
// within that second. It also takes each further copy of a withdrawal for a brief
// announcement. Either leaves it routing to a dead gateway until its next TC,
// so a router that withdraws the Internet sends TCs until the copies have ended.
const (
	nudgeGap   = 200 * time.Millisecond
	nudgeCount = 40
	// firstNudge follows the withdrawal's expiry: an earlier TC would begin olsrd's idle second.
	firstNudge = 150 * time.Millisecond
	// earlyNudges go before the withdrawal's last repeat. A second after the one
	// before, it would fall on the very computation that undoes that one's harm.
	earlyNudges = 7
)

type nudges struct {
	left int
	due  instant
}

func (r *Router) startNudging() { r.origin.nudges = nudges{nudgeCount, r.now + firstNudge} }

// nudge sends a TC if one is due, and returns when the next is.
func (r *Router) nudge() instant {
	n := &r.origin.nudges
	if n.left > 0 && r.now >= n.due {
		r.sendTC(true)
		n.left, n.due = n.left-1, r.now+nudgeGap
		if hna := &r.origin.hna; hna.eager == 1 && nudgeCount-n.left <= earlyNudges {
			hna.due = max(hna.due, r.now+2*nudgeGap)
		}
	}
	if n.left == 0 {
		return never
	}
	return n.due
}
