//go:build bench

package bench

import (
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab"
)

func grid(c contestant, side int) lab.Scenario {
	sc := mesh(c, side*side, "")
	for i := range side * side {
		if i%side > 0 {
			sc.Links = append(sc.Links, lab.Link{A: router(i - 1), B: router(i)})
		}
		if i >= side {
			sc.Links = append(sc.Links, lab.Link{A: router(i - side), B: router(i)})
		}
	}
	return sc
}

// transmitted adds up all that the routers' radios have sent.
func transmitted(t *testing.T, l *lab.Lab) (bytes, packets float64) {
	for _, n := range l.Routers() {
		link, err := n.Netlink.LinkByName("wlan0")
		must(t, err)
		bytes += float64(link.Attrs().Statistics.TxBytes)
		packets += float64(link.Attrs().Statistics.TxPackets)
	}
	return bytes, packets
}

func TestIdleMesh(t *testing.T) {
	t.Parallel()
	// olsrd begins to use fisheye after 32 TCs, and repeats its TTLs every 40 s.
	const side, fisheyeOn, period = 7, 180 * time.Second, 120 * time.Second
	bytes := newRow(t, airtime, "control bytes of a router, idle mesh of 49", "B/s", timesOlsrd(1))
	packets := newRow(t, airtime, "control packets of a router, idle mesh of 49", "1/s", timesOlsrd(1))
	contest(t, everyone, runs{1, 1}, func(t *testing.T, c contestant, _ int) {
		l := startSettled(t, grid(c, side), fisheyeOn)
		for range 3 {
			bytesBefore, packetsBefore := transmitted(t, l)
			start := time.Now()
			time.Sleep(window(period))
			bytesAfter, packetsAfter := transmitted(t, l)
			routerSeconds := side * side * time.Since(start).Seconds()
			bytes.add(c, (bytesAfter-bytesBefore)/routerSeconds)
			packets.add(c, (packetsAfter-packetsBefore)/routerSeconds)
		}
		must(t, l.Crashed())
	})
}

// isARPRequest reads the operation's low byte, which follows 14 bytes of Ethernet and 7 of ARP.
func isARPRequest(p lab.Packet) bool { return p.EtherType() == unix.ETH_P_ARP && p.Frame[21] == 1 }

func TestProbes(t *testing.T) {
	t.Parallel()
	probes := func(title, yaml string, limit float64) func(*testing.T) {
		return func(t *testing.T) {
			r := newRow(t, airtime, title, "1/s", worstAtMost(limit))
			contest(t, []contestant{olsdnd}, runs{1, 1}, func(t *testing.T, c contestant, _ int) {
				sc := mesh(c, 2, "r1-r2")
				sc.Routers[0].YAML, sc.Routers[1].YAML = yaml, yaml
				l := startSettled(t, sc, settleTime)
				waitSteady(t, ping(t, l, "r1", "r2"))
				capture, err := l.Node("r1").Capture("wlan0")
				must(t, err)
				span := window(30 * time.Second)
				time.Sleep(span)
				sent := slices.DeleteFunc(capture.Stop(), func(p lab.Packet) bool { return !p.Out || !isARPRequest(p) })
				r.add(c, float64(len(sent))/span.Seconds())
			})
		}
	}
	together(t, map[string]func(*testing.T){
		"on": probes("probes from one end of a healthy link in use", "", 25),
		// The kernel itself checks a neighbour about twice a minute.
		"off": probes("probes from one end of a healthy link in use, turned off", "olsr: {probe_interval: off}", 0.2),
	})
}
