package controller

import (
	"math"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/path"
)

func TestALinkGoesByItsRadiosAndElseByETX(t *testing.T) {
	w := newWorld(t, 1, [2]int{1, 2}, [2]int{2, 3})
	w.upgrade(1, 2)
	w.cfg.Balance = &Balance{Threshold: 0.8, LinkRate: 20e6}
	w.start()
	supply := func(from, to int, r api.Reading) {
		r.Radio = addr(to)
		w.agent(from).say(api.Message{Readings: &api.Readings{List: []api.Reading{r}}})
		w.run(time.Second)
	}
	want := func(from, to int, capacity, busy float64) {
		t.Helper()
		m := w.core.medium(w.now, path.Link{From: addr(from), To: addr(to), Cost: 2 * perfectCost})
		if math.Abs(m.Capacity-capacity) > 1 || m.Busy != busy {
			t.Errorf("%d to %d: %+v, want a capacity of %v, %v busy", from, to, m, capacity, busy)
		}
	}
	full := path.Throughput(57.8e6)
	want(1, 2, 10e6, 0)
	supply(2, 3, api.Reading{Rate: 57.8e6, Delivery: 0.9, Busy: 0.27})
	want(2, 3, 0.9*full, 0.27)
	want(3, 2, 0.9*full, 0.27) // 3 is legacy
	supply(1, 2, api.Reading{Rate: 57.8e6, Delivery: 7, Busy: -1})
	want(1, 2, full, 0)
	supply(2, 1, api.Reading{Rate: 57.8e6, Delivery: 0.5, Busy: 0.4})
	want(1, 2, 0.5*full, 0.4)
	supply(2, 3, api.Reading{Final: true})
	want(2, 3, 10e6, 0)
}
