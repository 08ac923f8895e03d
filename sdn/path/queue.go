package path

import "cmp"

// queue yields routers by cost, and equal ones in the order in which they came.
// container/heap would allocate for each, in the loop that all searches spend their time in.
type queue[C cmp.Ordered] struct {
	items  []queued[C]
	pushed int32
}

type queued[C cmp.Ordered] struct {
	cost          C
	order, router int32
}

func (a queued[C]) before(b queued[C]) bool {
	return a.cost < b.cost || a.cost == b.cost && a.order < b.order
}

func (q *queue[C]) push(cost C, router int) {
	item := queued[C]{cost, q.pushed, int32(router)}
	q.pushed++
	i := len(q.items)
	q.items = append(q.items, item)
	for ; i > 0 && item.before(q.items[(i-1)/2]); i = (i - 1) / 2 {
		q.items[i] = q.items[(i-1)/2]
	}
	q.items[i] = item
}

func (q *queue[C]) pop() (cost C, router int) {
	top, n := q.items[0], len(q.items)-1
	last, i := q.items[n], 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && q.items[child+1].before(q.items[child]) {
			child++
		}
		if !q.items[child].before(last) {
			break
		}
		q.items[i] = q.items[child]
	}
	q.items[i] = last
	q.items = q.items[:n]
	return top.cost, int(top.router)
}
