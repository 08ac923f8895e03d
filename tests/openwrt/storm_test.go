package openwrt

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

// OpenWrt's olsrd refuses to relay 16 messages after a sequence number steps
// back by over 31 or ahead by over 8192.
const (
	refused = 16
	maxStep = 8192
)

func TestRelayedByOpenWrtsOlsrdAfterRestarts(t *testing.T) {
	t.Parallel()
	dir := os.Getenv("OLSRD_OPENWRT")
	if dir == "" {
		t.Skip("SKIPPED: set OLSRD_OPENWRT to a folder with an olsrd that has OpenWrt's storm patch")
	}
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "us", HNA: []string{"172.16.0.0/24"}},
			{Name: "relay", Kind: lab.Olsrd, Manual: true},
			{Name: "far", Kind: lab.Olsrd},
		},
		Links: lab.Links("us-relay-far"), Fast: true, HostAddrs: true,
	})
	us, relay := l.Node("us"), l.Node("relay")
	labtest.Must(t, relay.WriteConfig())
	_, err := relay.Spawn("olsrd", filepath.Join(dir, "olsrd"), "-f", relay.ConfigPath(), "-nofork")
	labtest.Must(t, err)
	capture, err := relay.Capture("wlan0")
	labtest.Must(t, err)
	air := listener{t, capture, us}
	air.untilRelayed(time.Time{})

	signal := func(s syscall.Signal) func() error { return func() error { return us.Signal(s) } }
	crash := func() error {
		us.Kill()
		return us.Start()
	}
	for _, restart := range []struct {
		name string
		do   func() error
	}{
		{"reload", signal(syscall.SIGHUP)},
		{"upgrade", signal(syscall.SIGUSR2)},
		{"stop and start", us.Restart},
		{"crash", crash},
		{"second crash", crash},
	} {
		labtest.Must(t, restart.do())
		lost := air.untilRelayed(time.Now())
		t.Logf("%s: %d messages were not relayed", restart.name, lost)
		if lost >= refused {
			t.Errorf("%s: olsrd refused our messages", restart.name)
		}
		heard, _ := air.floods(time.Time{})
		for i := 1; i < len(heard); i++ {
			if step := int16(heard[i] - heard[i-1]); step <= 0 || step > maxStep {
				t.Fatalf("%s: the sequence number went from %d to %d", restart.name, heard[i-1], heard[i])
			}
		}
	}

	// A reboot empties /var/run. Some messages may then be refused, as olsrd's own would be.
	us.Kill()
	labtest.Sh(t, us, "rm /var/run/olsdnd-*.state")
	labtest.Must(t, us.Start())
	t.Logf("reboot: %d messages were not relayed", air.untilRelayed(time.Now()))
}

// listener watches what a relay does with one router's messages.
type listener struct {
	t       *testing.T
	capture *lab.Capture
	origin  *lab.Node
}

// floods returns the sequence numbers of the origin's messages that could be
// relayed, and of those that were.
func (l listener) floods(since time.Time) (heard, relayed []uint16) {
	for _, frame := range l.capture.Packets() {
		var packet wire.Packet
		datagram, ok := frame.UDP()
		if !ok || frame.Time.Before(since) || packet.Decode(wire.IPv4, datagram.Payload) != nil {
			continue
		}
		for _, m := range packet.Messages {
			switch {
			case m.Originator != l.origin.Addr:
			case frame.Out:
				relayed = append(relayed, m.Seq)
			case m.Hops == 0 && m.TTL > 1:
				heard = append(heard, m.Seq)
			}
		}
	}
	return heard, relayed
}

// untilRelayed waits for a row of relayed messages, and returns how many went unrelayed before it.
func (l listener) untilRelayed(since time.Time) (lost int) {
	l.t.Helper()
	const row = 4
	labtest.Eventually(l.t, labtest.Patience, func() error {
		heard, relayed := l.floods(since)
		lost = 0
		run := 0
		for _, seq := range heard {
			if run++; !slices.Contains(relayed, seq) {
				lost, run = lost+1, 0
			}
			if run == row {
				return nil
			}
		}
		return errors.New("our messages are not relayed")
	})
	return lost
}
