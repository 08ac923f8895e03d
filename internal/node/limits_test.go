package node

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/olsr"
)

func TestLimitOfPluginMessages(t *testing.T) {
	for size, room := range map[int]int{16: messageQueue, 8192: messageBytes/8192 + 1} {
		box, rose := &inbox{130, make(chan olsr.Message, messageQueue)}, limittest.Watch(t, "plugin_messages")
		for n := range room + 1 {
			body := binary.BigEndian.AppendUint16(make([]byte, size-2), uint16(n))
			box.offer(olsr.Message{Type: 130, Body: body})
			box.offer(olsr.Message{Type: 131, Body: body})
		}
		if rose(1); len(box.queue) != room || slices.Max((<-box.queue).Body) != 0 {
			t.Errorf("not the first %d messages of %d bytes wait", room, size)
		}
	}
}

func TestLimitOfRouteChanges(t *testing.T) {
	feed, rose := newRouteFeed(), limittest.Watch(t, "route_changes")
	for i := range maxWithdrawals + 1 {
		if feed.merge(nil, []netip.Prefix{hostPrefix(i)}) != (i < maxWithdrawals) {
			t.Fatalf("withdrawal %d gets the wrong verdict", i+1)
		}
	}
	rose(1)
}

func TestLimitOfPackets(t *testing.T) {
	a := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a")}).Node("a")
	to := netip.MustParseAddrPort("127.0.0.1:698")
	var s *socket
	labtest.Must(t, a.Do(func() (err error) {
		s, err = openSocket(endpoint{device: "lo", index: 1, local: to.Addr(), dst: to})
		return err
	}))
	defer s.close()
	l := &loop{in: make([]byte, 1<<16), own: map[netip.Addr]bool{to.Addr(): true}}
	before, packet := socketFull.Hits(), make([]byte, 1400)
	labtest.Eventually(t, labtest.Patience, func() error {
		for range 2 * receiveBuffer / len(packet) {
			labtest.Must(t, s.send(packet))
		}
		if l.drain(time.Now(), s); socketFull.Hits() == before {
			return errors.New("no dropped packet is counted")
		}
		return nil
	})
	if got := socketFull.Hits() - before; got != uint64(s.drops) {
		t.Errorf("%d are counted, and the kernel dropped %d", got, s.drops)
	}
}

func TestLimitOfEachOLSRTableHasItsCounter(t *testing.T) {
	for table := range len(olsr.Refusals{}) {
		var refused olsr.Refusals
		refused[table] = 3
		rose := limittest.Watch(t, olsr.Table(table).String())
		countRefusals(&refused)
		rose(3)
	}
}
