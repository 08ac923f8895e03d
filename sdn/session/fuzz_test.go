package session

import (
	"encoding/json"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/sdn/api"
)

// FuzzUpdate is the agent's side of the protocol: whatever a controller sends, the switch gets only what is valid.
func FuzzUpdate(f *testing.F) {
	f.Add(`{"paths":[{"id":1,"hops":["10.0.0.1","10.0.0.2"]},{"id":2,"hops":["10.0.0.1"]}],
		"flows":[{"key":{"src":"1.1.1.1","dst":"2.2.2.2"},"gateway":"10.0.0.1","path":3,"reply":true}]}`)
	self := netip.MustParseAddr("10.0.0.1")
	f.Fuzz(func(t *testing.T, text string) {
		var u api.Update
		if json.Unmarshal([]byte(text), &u) != nil {
			return
		}
		held := newTable()
		held.apply(&u, self)
		state := held.state()
		for _, path := range state.Paths {
			if !path.Valid() || !slices.Contains(path.Hops, self) {
				t.Errorf("holds the path %+v", path)
			}
		}
		for _, flow := range state.Flows {
			if flow = held.resolve(flow, self); !flow.Key.Valid() || !flow.Reply {
				t.Errorf("holds the flow %+v", flow)
			}
		}
	})
}
