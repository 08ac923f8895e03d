package agent

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/session"
)

func TestSavedFlowsHoldForOnePromptStart(t *testing.T) {
	ip, path, now := netip.MustParseAddr, filepath.Join(t.TempDir(), "flows"), time.Now()
	hops, key := []netip.Addr{ip("10.0.0.1"), ip("10.0.0.2")}, api.FlowKey{Src: ip("192.168.1.2"), Dst: ip("198.51.100.1")}
	held := api.State{
		Paths: []api.Path{{ID: 1, Hops: hops}, {ID: 2, Hops: hops}},
		Flows: []api.Flow{{Key: key, Gateway: hops[1], Path: 1}, {Key: key, Gateway: hops[0], Path: 2, Reply: true}, {Key: key.Reverse(), Path: 2}},
	}
	for after, want := range map[time.Duration]api.State{time.Minute: {Paths: held.Paths[:1], Flows: held.Flows[:1]}, time.Hour: {}} {
		if err := writeFlows(path, held, now); err != nil {
			t.Fatal(err)
		}
		for _, want := range []api.State{want, {}} {
			if got, err := takeFlows(path, now.Add(after)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("after %v: got %+v, %v; want %+v", after, got, err, want)
			}
		}
	}
	for _, text := range []string{"", `{"version":1,"flo`, `{"version":2}`} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := takeFlows(path, now); err == nil {
			t.Errorf("%q was taken", text)
		}
	}
}

func FuzzFlowFile(f *testing.F) {
	f.Add(`{"version":1,"written":"1970-01-01T00:00:00Z","paths":[{"id":1,"hops":["10.0.0.1","10.0.0.2"]},{"id":2,"hops":[]}],
		"flows":[{"key":{"src":"192.168.1.2","dst":"198.51.100.1"},"gateway":"10.0.0.2","path":1},{"gateway":"10.0.0.2","path":2}]}`)
	path := filepath.Join(f.TempDir(), "flows")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		saved, _ := takeFlows(path, time.Unix(0, 0))
		s := session.New(session.Config{})
		s.Restore(saved)
		state := s.State()
		if slices.ContainsFunc(state.Paths, func(p api.Path) bool { return !p.Valid() }) ||
			slices.ContainsFunc(state.Flows, func(f api.Flow) bool { return !f.Key.Valid() }) {
			t.Errorf("the switch would be given %+v", state)
		}
	})
}
