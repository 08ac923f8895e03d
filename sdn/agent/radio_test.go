package agent

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/internal/radio"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestOnlyChangedRadioReadingsAreSent(t *testing.T) {
	to := netip.MustParseAddr("10.0.0.2")
	r, meter := radios{told: map[netip.Addr]radio.Link{}}, api.Meter{Radio: to}
	for _, step := range []struct {
		links []radio.Link
		want  []api.Reading
	}{
		{[]radio.Link{{Neighbor: to, Rate: 100, Delivery: 1}}, []api.Reading{{Meter: meter, Rate: 100, Delivery: 1}}},
		{[]radio.Link{{Neighbor: to, Rate: 103, Delivery: 0.97, Busy: 0.03}}, nil},
		{[]radio.Link{{Neighbor: to, Rate: 100, Delivery: 1, Busy: 0.06}}, []api.Reading{{Meter: meter, Rate: 100, Delivery: 1, Busy: 0.06}}},
		{nil, []api.Reading{{Meter: meter, Final: true}}},
		{nil, nil},
	} {
		if got := r.news(step.links); !slices.Equal(got, step.want) {
			t.Errorf("after %v: sent %v, want %v", step.links, got, step.want)
		}
	}
}
