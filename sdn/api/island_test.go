package api

import (
	"net/netip"
	"reflect"
	"testing"
)

// These join the examples of TestVersion1.
func init() {
	both := []netip.Addr{a, b}
	for text, m := range map[string]Message{
		`{"survey":true}`: {Survey: true},
		`{"feed":{"version":1,"router":"10.0.0.1"}}`:               {Feed: &Hello{Version: 1, Router: a}},
		`{"hello":{"version":1,"router":"10.0.0.1","feeds":true}}`: {Hello: &Hello{Version: 1, Router: a, Feeds: true}},
		`{"heard":{"controllers":["10.0.0.1:1"],"dormant":["10.0.0.2:2"]}}`: {
			Heard: &Advert{Controllers: []netip.AddrPort{netip.AddrPortFrom(a, 1)}, Dormant: []netip.AddrPort{netip.AddrPortFrom(b, 2)}},
		},
		`{"island":{"name":"n","address":"10.0.0.1:1","standby":true,"dormant":true,"process":2,"willing":true,"avoid":["10.0.0.1"],"drained":["10.0.0.2"],"beside":"10.0.0.1"}}`: {
			Island: &Island{"n", netip.AddrPortFrom(a, 1), true, true, 2, true, both[:1], both[1:], a},
		},
		`{"settings":{"policies":{"gateway":"nearest"},"drained":{"10.0.0.2":"mast"}}}`: {
			Settings: &Settings{map[string]string{"gateway": "nearest"}, map[netip.Addr]string{b: "mast"}},
		},
		`{"exchange":{"router":"10.0.0.1","offer":{"version":1,"router":"10.0.0.1"},"gone":true,"taken":2,"kept":3,"said":{},"borrow":true,"tell":{},"ask":["10.0.0.1","10.0.0.2"],"stretch":["10.0.0.1","10.0.0.2"]}}`: {
			Exchange: &Exchange{a, &Hello{Version: 1, Router: a}, true, 2, 3, &Message{}, true, &Message{}, both, both},
		},
	} {
		version1[text] = m
	}
}

func TestDormantControllerIsAnEntryOfItsOwn(t *testing.T) {
	advert, body := Advert{Dormant: []netip.AddrPort{netip.AddrPortFrom(a, 258)}}, []byte{8, 6, 1, 2, 10, 0, 0, 1}
	if got, err := ParseAdvert(body); err != nil || !reflect.DeepEqual(got, advert) || !reflect.DeepEqual(advert.Marshal(), body) {
		t.Errorf("read %+v, %v, and wrote %v", got, err, advert.Marshal())
	}
}
