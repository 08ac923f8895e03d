package arprefresh

import (
	"maps"
	"net/netip"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fakehost"
)

// fakeSystem hears the same senders in every period.
type fakeSystem struct {
	heard  map[sender]mac
	closed chan struct{}
	once   sync.Once

	mu    sync.Mutex
	table map[sender]mac
}

func (s *fakeSystem) collect(deadline time.Time) (map[sender]mac, error) {
	select {
	case <-s.closed:
		return nil, os.ErrClosed
	case <-time.After(time.Until(deadline)):
		return maps.Clone(s.heard), nil
	}
}

func (s *fakeSystem) store(heard map[sender]mac) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.Copy(s.table, heard)
	return nil
}

func (s *fakeSystem) Close() error {
	s.once.Do(func() { close(s.closed) })
	return nil
}

func TestOnlyNeighboursEnterTheTable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, late := netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("10.0.0.3")
		const radio, lan = 7, 8
		sys := &fakeSystem{
			heard: map[sender]mac{{radio, first}: {2}, {radio, late}: {4}, {lan, first}: {6}},
			table: map[sender]mac{}, closed: make(chan struct{}),
		}
		expect := func(want map[sender]mac) {
			t.Helper()
			sys.mu.Lock()
			defer sys.mu.Unlock()
			if !maps.Equal(sys.table, want) {
				t.Errorf("table %v, want %v", sys.table, want)
			}
		}
		link := func(to netip.Addr) olsr.Link { return olsr.Link{LinkID: olsr.LinkID{Interface: "wlan0", Remote: to}} }
		host, _ := fakehost.Start(t, refresher{func() (system, error) { return sys, nil }}, fakehost.State{
			Devices: []plugin.Device{{Interface: "wlan0", Index: radio}},
			Tables:  olsr.Snapshot{Links: []olsr.Link{link(first)}},
		})
		fakehost.Pass(period)
		expect(map[sender]mac{{radio, first}: {2}})
		host.Change(func(s *fakehost.State) { s.Tables.Links = []olsr.Link{link(first), link(late)} })
		fakehost.Pass(linksPeriod)
		expect(map[sender]mac{{radio, first}: {2}, {radio, late}: {4}})
	})
}
