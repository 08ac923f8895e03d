package olsr

import "time"

// recentMessages is one originator's part of the duplicate set (RFC 3626
// section 3.4), oldest first. It holds the numbers themselves. olsrd keeps a
// window instead, which jumps to and fro and relays without end while a
// restarted router's old and new messages circulate together.
type recentMessages []recentMessage

type recentMessage struct {
	seq     uint16
	second  uint16 // when it came; the sweep empties the list long before this wraps
	relayed bool
	news    bool
}

func secondOf(t instant) uint16 { return uint16(t / time.Second) }

// findRecent returns the entry of a message, and whether it had to be made. The
// entry is valid until the next call.
func (r *Router) findRecent(n *node, seq uint16) (entry *recentMessage, first bool) {
	list := n.recent
	for i := len(list) - 1; i >= 0 && !list[i].expired(r.now); i-- {
		if list[i].seq == seq {
			return &list[i], false
		}
	}
	if len(list) == cap(list) {
		list.expire(r.now)
	}
	crowded := len(list) == cap(list) && len(list) >= leastRecent && r.recentRoom >= maxAllRecent
	if crowded || len(list) >= maxRecent {
		r.overLimit(tableRecent)
		list = append(list[:0], list[len(list)/8:]...)
	}
	list = append(list, recentMessage{seq: seq, second: secondOf(r.now)})
	r.recentRoom += cap(list) - cap(n.recent)
	n.recent = list
	return &list[len(list)-1], true
}

func (r *recentMessages) expire(now instant) {
	old := 0
	for old < len(*r) && (*r)[old].expired(now) {
		old++
	}
	*r = append((*r)[:0], (*r)[old:]...)
}

func (m *recentMessage) expired(now instant) bool {
	return secondOf(now)-m.second > secondOf(duplicateHold)
}
