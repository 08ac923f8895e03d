package olsr

// nodeHeap is a binary min-heap. A node that gets closer is pushed again, and
// the caller skips its older entry. container/heap would allocate for each push.
type nodeHeap []heapEntry

type heapEntry struct {
	dist Cost
	node *node
}

func (h *nodeHeap) push(dist Cost, n *node) {
	*h = append(*h, heapEntry{})
	s, at := *h, len(*h)-1
	for at > 0 && s[(at-1)/2].dist > dist {
		s[at] = s[(at-1)/2]
		at = (at - 1) / 2
	}
	s[at] = heapEntry{dist, n}
}

func (h *nodeHeap) pop() (Cost, *node) {
	s := *h
	top, last := s[0], s[len(s)-1]
	s = s[:len(s)-1]
	*h = s
	at := 0
	for child := 1; child < len(s); child = 2*at + 1 {
		if child+1 < len(s) && s[child+1].dist < s[child].dist {
			child++
		}
		if s[child].dist >= last.dist {
			break
		}
		s[at], at = s[child], child
	}
	if at < len(s) {
		s[at] = last
	}
	return top.dist, top.node
}
