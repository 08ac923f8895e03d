package flows

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	patience = 2 * time.Minute
	ef, af41 = 46, 34
)

// mesh is configs/lab/two-paths.yaml with no balancing and no standing classes, so that only a lease moves or ranks a flow.
type mesh struct{ *lab.Lab }

func startMesh(t *testing.T) mesh {
	labtest.Program(t, "ovs-vswitchd")
	sc, err := lab.Load("../../configs/lab/two-paths.yaml")
	labtest.Must(t, err)
	fmt.Fprintf(os.Stderr, "%s: %s\n", t.Name(), sc.StandInForOlsrd())
	sc.Controllers[0].YAML = "controller: {priorities: {link_rate: 5Mbit}}"
	sc.IfaceConf = "HelloValidityTime 30.0\nTcValidityTime 60.0\nHnaValidityTime 60.0"
	for i := range sc.Routers {
		if sc.Routers[i].Kind == lab.SDN { // a busy machine must not pass for a dead switch
			sc.Routers[i].YAML = "sdn: {switch_timeout: 1m, guard_delay: 10m}"
		}
	}
	m := mesh{labtest.Start(t, sc)}
	labtest.Converge(t, m.Lab)
	labtest.Eventually(t, patience, func() error {
		if n := strings.Count(m.Node("controller").Log(), "router joined"); n < 3 {
			return fmt.Errorf("%d routers have joined", n)
		}
		return nil
	})
	return m
}

// flow runs `olsdn flow` on the controller's host.
func (m mesh) flow(format string, args ...any) (flow client.Flow, err error) {
	output, err := m.Node("controller").Run("olsdn", strings.Fields("flow --json "+fmt.Sprintf(format, args...))...)
	if err == nil && output != "" {
		err = json.Unmarshal([]byte(output), &flow)
	}
	return flow, err
}

func (m mesh) addrs(names string) (addrs []netip.Addr) {
	for name := range strings.FieldsSeq(names) {
		addrs = append(addrs, m.Node(name).Addr)
	}
	return addrs
}

func (m mesh) awaitActive(t *testing.T, id, routers string) {
	t.Helper()
	labtest.Eventually(t, patience, func() error {
		flow, err := m.flow("show %s", id)
		if err == nil && (flow.State != api.Active || !slices.Equal(flow.Path, m.addrs(routers))) {
			err = fmt.Errorf("the flow is %s (%s) by %v, want active by %s", flow.State, flow.Reason, flow.Path, routers)
		}
		return err
	})
}

// talk sends a client's own name to a port of the server, 50 times a second, until the test ends.
func (m mesh) talk(t *testing.T, from, network string, port uint16) (payload []byte) {
	to, address := m.Node("server"), netip.AddrPortFrom(m.Node("server").Addr, port).String()
	if network == "udp" {
		sink, err := to.ListenPacket(network, address)
		labtest.Must(t, err)
		t.Cleanup(func() { sink.Close() })
	} else {
		listener, err := to.Listen(network, address)
		labtest.Must(t, err)
		t.Cleanup(func() { listener.Close() })
		go func() {
			if conn, err := listener.Accept(); err == nil {
				_, _ = io.Copy(io.Discard, conn)
				conn.Close()
			}
		}()
	}
	conn, err := m.Node(from).Dial(network, address)
	labtest.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	payload = fmt.Appendf(make([]byte, 160), "%s to %s/%d", from, network, port)
	go func() {
		for lab.Sleep(t.Context(), 20*time.Millisecond) == nil {
			_, _ = conn.Write(payload)
		}
	}()
	return payload
}

// awaitCrossing waits until a payload arrives at the server, and all of it that the two
// legacy routers next to east pass on goes by one of them, with one mark in its outermost header.
func (m mesh) awaitCrossing(t *testing.T, payload []byte, by string, dscp byte) {
	t.Helper()
	labtest.Eventually(t, patience, func() error {
		captures := map[string]*lab.Capture{}
		for name, device := range map[string]string{"short": "wlan0", "down": "wlan0", "server": "eth0"} {
			capture, err := m.Node(name).Capture(device)
			labtest.Must(t, err)
			defer capture.Stop()
			captures[name] = capture
		}
		time.Sleep(300 * time.Millisecond)
		seen := map[string]int{}
		for name, capture := range captures {
			for _, p := range capture.Packets() {
				const tos = 15 // the byte of an Ethernet frame
				switch {
				case !bytes.HasSuffix(p.Frame, payload):
				case name == "server":
					seen[name]++
				case p.Out:
					seen[fmt.Sprint(name, " marked ", p.Frame[tos]>>2)]++
				}
			}
		}
		if want := fmt.Sprint(by, " marked ", dscp); len(seen) != 2 || seen[want] < 3 || seen["server"] < 3 {
			return fmt.Errorf("%s: saw %v, want only %s", payload[160:], seen, want)
		}
		return nil
	})
}

// wantQueued checks that packets have left west by one of its queues.
func (m mesh) wantQueued(t *testing.T, class int) {
	t.Helper()
	radio, err := m.Node("west").Netlink.LinkByName("wlan0")
	labtest.Must(t, err)
	counters := labtest.Sh(t, m.Node("west"), fmt.Sprint("tc -s class show dev olsdn-q", radio.Attrs().Index))
	if !regexp.MustCompile(fmt.Sprintf(`class htb \w+:%d .*\n Sent [1-9]`, class)).MatchString(counters) {
		t.Errorf("the queue %d has carried nothing:\n%s", class, counters)
	}
}

func TestALeaseSteersAndPrioritisesItsTraffic(t *testing.T) {
	t.Parallel()
	m := startMesh(t)
	const shortWay, longWay = "west short east", "west up waypoint down east"
	server := m.Node("server").Addr
	lease := func(from, rest string) client.Flow {
		var flow client.Flow
		labtest.Eventually(t, patience, func() (err error) { // the controller's view may lag behind the routers'
			flow, err = m.flow("add %v %v%s --for 1h", m.Node(from).Addr, server, rest)
			return err
		})
		return flow
	}
	video, bystander := m.talk(t, "client1", "tcp", 8000), m.talk(t, "client1", "tcp", 8001)
	first := lease("client1", ":8000 --proto tcp --kind video --rate 500kbit --routing fewest-hops")
	second := lease("client2", ":5004 --proto udp --kind voice --routing fewest-intersections")
	m.awaitActive(t, first.ID, shortWay)
	m.awaitActive(t, second.ID, longWay)
	voice := m.talk(t, "client2", "udp", 5004)
	m.awaitCrossing(t, voice, "down", ef)
	m.awaitCrossing(t, video, "short", af41)
	m.awaitCrossing(t, bystander, "short", 0)
	const realtimeQueue, highQueue = 12, 13 // docs/priorities.md
	m.wantQueued(t, realtimeQueue)
	m.wantQueued(t, highQueue)

	m.Node("controller").Kill()
	labtest.Must(t, m.Node("controller").Start())
	m.awaitActive(t, second.ID, longWay)
	m.awaitCrossing(t, voice, "down", ef)

	mustShorten(t, errorOf(m.flow("renew %s --for 1s", second.ID)))
	labtest.Must(t, errorOf(m.flow("end %s", first.ID)))
	m.awaitCrossing(t, voice, "short", 0)
	m.awaitCrossing(t, video, "short", 0)
}
