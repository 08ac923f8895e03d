package demo

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
)

// ClientCounts are the numbers of clients that download at once.
var ClientCounts = []int{2, 4, 6}

const (
	// The window opens after the losses of slow start, and is long beside a retransmission timeout.
	warmUp = 3 * time.Second
	window = 10 * time.Second
	// drain lets the uplinks' queues empty, and the switches count what was in them.
	drain = 600 * time.Millisecond
	// entryTable has the agent's rules that send packets into a path.
	entryTable = 4
	// counterLag is ample time for Open vSwitch to bring its counters up to date.
	counterLag = 5 * time.Second
)

// Throughput is what some clients got together, each with one TCP download.
type Throughput struct {
	Rate lab.Rate
	// Near and Far count the downloads through each gateway.
	Near, Far int
	// Received is the bytes of all downloads, warm-up included. Switched is the
	// bytes that the gateways' switches sent into paths meanwhile, with headers.
	Received, Switched int64
}

// Measure has so many clients download at once.
func (m *Mesh) Measure(ctx context.Context, clients int) (Throughput, error) {
	var t Throughput
	before, err := m.switched()
	if err != nil {
		return t, err
	}
	downloads, err := download(ctx, m.Clients[:clients], lab.Endless)
	if err == nil {
		err = lab.Sleep(ctx, warmUp)
	}
	if err == nil {
		t.Rate, err = lab.Goodput(ctx, window, downloads...)
	}
	for _, d := range downloads {
		err = errors.Join(err, d.Stop())
		t.Received += d.Received()
		if m.gatewayOf(d.SeenAs) == m.Far {
			t.Far++
		} else {
			t.Near++
		}
	}
	if err = errors.Join(err, lab.Sleep(ctx, drain)); err != nil {
		return t, err
	}
	// A shortfall that outlasts the lag is a result, not an error.
	_ = lab.Wait(ctx, counterLag, func() error {
		t.Switched, err = m.switched()
		if t.Switched -= before; m.Hub.Router.Kind == lab.SDN && t.Switched < t.Received {
			return errors.New("the counters lag")
		}
		return nil
	})
	return t, err
}

// download starts one download from each client, one after the other.
func download(ctx context.Context, clients []*lab.Node, size int64) ([]*lab.Download, error) {
	ctx, stop := context.WithTimeout(ctx, patience)
	defer stop()
	var downloads []*lab.Download
	for _, client := range clients {
		d, err := client.Download(ctx, lab.InternetAddr, size)
		if err != nil {
			return downloads, err
		}
		downloads = append(downloads, d)
	}
	return downloads, nil
}

func (m *Mesh) switched() (int64, error) {
	near, nearErr := PathBytes(m.Near)
	far, farErr := PathBytes(m.Far)
	return near + far, errors.Join(nearErr, farErr)
}

// PathBytes reads from rule counters how much a router's switch has sent into paths.
func PathBytes(n *lab.Node) (bytes int64, err error) {
	if n.Router.Kind != lab.SDN {
		return 0, nil
	}
	output, err := n.Run("ovs-ofctl", "-O", "OpenFlow14", "dump-aggregate", "olsdn0", fmt.Sprint("table=", entryTable))
	if err != nil {
		return 0, err
	}
	_, count, _ := strings.Cut(output, "byte_count=")
	if _, err := fmt.Sscan(count, &bytes); err != nil {
		return 0, fmt.Errorf("%s: no byte count in %q", n.Name, output)
	}
	return bytes, nil
}
