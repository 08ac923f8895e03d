//go:build bench

package bench

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	newFlowRate = 1000 // a second
	newFlowTime = 10 * time.Second
	sinkPort    = 9

	// Round trips to the controller.
	farController  = 200 * time.Millisecond
	nearController = 20 * time.Millisecond
)

// flowServers are all the Internet host's, so each datagram can open a flow of its own.
var flowServers = netip.MustParsePrefix("198.18.0.0/16")

// TestNewFlows sends the only packet of each of many flows through one ingress.
func TestNewFlows(t *testing.T) {
	lost := newRow(t, load, "first packets lost or doubled, of 1,000 new flows a second", "packets", worstAtMost(0))
	unsteered := newRow(t, load, "flows that got no path, of 1,000 new flows a second", "flows")
	busy := newRow(t, load, "a first packet's way to the Internet at 1,000 new flows a second, 99th percentile", "ms")
	calm := newRow(t, load, "a first packet's way to the Internet, with the controller 200 ms away and back", "round trips", medianAtMost(1.25))
	for run := range cmp.Or(runsOverride, 3) {
		t.Run(fmt.Sprint(olsdnd.name, "#", run+1), func(t *testing.T) {
			f := startFlowLab(t)
			must(t, f.SetDelay("gateway", "hub", farController/2))
			calm.add(olsdnd, f.open(t, 20, 40).median()/float64(farController.Milliseconds()))
			must(t, f.SetDelay("gateway", "hub", nearController/2))
			count := int(newFlowRate * window(newFlowTime).Seconds())
			delays := f.open(t, newFlowRate, count)
			t.Logf("%d of %d arrived, after a median of %.1f ms and %.1f ms at worst", len(delays), count, delays.median(), delays.worst())
			lost.add(olsdnd, float64(f.faults()))
			busy.add(olsdnd, delays.quantile(0.99))
			unsteered.add(olsdnd, float64(f.sent-f.steered(t)))
		})
	}
}

// flowLab is client - ingress - gateway - internet, with the controller at a hub
// behind the gateway. The leaf gives the hub an interface for its switch.
type flowLab struct {
	*lab.Lab
	ingress *lab.Node
	source  net.PacketConn
	began   time.Time
	sent    int

	mu      sync.Mutex
	delays  map[int]float64 // in milliseconds, by flow
	doubled int
}

func startFlowLab(t *testing.T) *flowLab {
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "ingress", Kind: lab.SDN, YAML: "sdn: {max_flows: 16384}"}, {Name: "gateway", Kind: lab.SDN, Uplink: &lab.Uplink{}},
			{Name: "hub", Kind: lab.SDN}, {Name: "leaf"},
		},
		Links: append(lab.Links("ingress-gateway hub-leaf"), lab.Link{A: "gateway", B: "hub", Medium: lab.PointToPoint}), Fast: true,
		Clients: []lab.Client{{Name: "client", Router: "ingress"}}, Controllers: []lab.Controller{{Name: "controller", Router: "hub"}},
	})
	labtest.Converge(t, l)
	client, internet := l.Node("client"), l.Node(lab.Internet)
	labtest.Sh(t, internet, fmt.Sprintf("ip route add local %v dev lo", flowServers))
	sink, err := internet.ListenPacket("udp4", fmt.Sprint(":", sinkPort))
	must(t, err)
	t.Cleanup(func() { sink.Close() })
	must(t, sink.(*net.UDPConn).SetReadBuffer(4<<20))
	f := &flowLab{Lab: l, ingress: l.Node("ingress"), began: time.Now(), delays: map[int]float64{}}
	f.source, err = client.ListenPacket("udp4", "")
	must(t, err)
	t.Cleanup(func() { f.source.Close() })
	go f.receive(sink)
	labtest.Eventually(t, labtest.Patience, func() error {
		if out := labtest.Sh(t, f.ingress, "ovs-ofctl -OOpenFlow14 dump-flows olsdn0 table=4"); !strings.Contains(out, "reg5") {
			return fmt.Errorf("the ingress has no path yet")
		}
		return client.Reach(internet.Addr)
	})
	return f
}

func (f *flowLab) receive(sink net.PacketConn) {
	for packet := make([]byte, 100); ; {
		if _, _, err := sink.ReadFrom(packet); err != nil {
			return
		}
		flow, sent := int(binary.BigEndian.Uint32(packet)), time.Duration(binary.BigEndian.Uint64(packet[4:]))
		f.mu.Lock()
		if _, seen := f.delays[flow]; seen {
			f.doubled++
		}
		f.delays[flow] = (time.Since(f.began) - sent).Seconds() * 1000
		f.mu.Unlock()
	}
}

// open starts count flows at a rate, and returns the delays of the packets that arrive.
func (f *flowLab) open(t *testing.T, rate, count int) (delays samples) {
	first, start := f.sent, time.Now()
	for i := range count {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(rate))))
		server := flowServers.Addr().As4()
		binary.BigEndian.PutUint16(server[2:], uint16(f.sent+1))
		packet := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, uint32(f.sent)), uint64(time.Since(f.began)))
		_, err := f.source.WriteTo(packet, &net.UDPAddr{IP: server[:], Port: sinkPort})
		must(t, err)
		f.sent++
	}
	for end := time.Now().Add(3 * time.Second); f.faults() > 0 && time.Now().Before(end); {
		time.Sleep(50 * time.Millisecond)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for flow, delay := range f.delays {
		if flow >= first {
			delays = append(delays, delay)
		}
	}
	return delays
}

func (f *flowLab) faults() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sent - len(f.delays) + f.doubled
}

// steered counts the ingress's flows that have a path.
func (f *flowLab) steered(t *testing.T) int {
	out := labtest.Sh(t, f.ingress, fmt.Sprintf(
		"ovs-ofctl -OOpenFlow14 dump-flows olsdn0 table=3,ip,nw_dst=%v | grep -v 'set_field:0->reg5' | grep -c reg5 || true", flowServers))
	count, err := strconv.Atoi(strings.TrimSpace(out))
	must(t, err)
	return count
}
