//go:build vm

// A SmartGateway announces its speeds only on a kernel with IP-in-IP.

package plugins_test

import (
	"fmt"
	"math"
	"path/filepath"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

// announcedSpeeds reads the netmask of the last HNA in a capture,
// which is where a SmartGateway puts its speeds.
func announcedSpeeds(capture *lab.Capture) (speeds string) {
	for _, frame := range capture.Packets() {
		var packet wire.Packet
		if udp, ok := frame.UDP(); !ok || packet.Decode(wire.IPv4, udp.Payload) != nil {
			continue
		}
		for _, msg := range packet.Messages {
			if msg.Type == wire.TypeHNA && len(msg.Body) == 8 {
				speeds = fmt.Sprintf("down %d up %d", speed(msg.Body[7]), speed(msg.Body[6]))
			}
		}
	}
	return speeds
}

// speed reads a byte of five bits of mantissa and three of exponent, as kbit/s.
func speed(b byte) int { return (int(b>>3) + 1) * int(math.Pow10(int(b&7))) }

func TestSgwdynspeedChangesTheAnnouncedSpeeds(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{Fast: true, Links: lab.Links("gw-client"), Routers: []lab.Router{
		{Name: "gw", Manual: true, Uplink: &lab.Uplink{}, Conf: "SmartGateway yes\nSmartGatewaySpeed 100 200\n" +
			load("olsrd_sgwdynspeed.so.1.0.0", "speedFile", "{dir}/speed", "speedFilePeriod", "1000")},
		{Name: "client"},
	}})
	labtest.Sh(t, l.Node("gw"), "modprobe ipip")
	labtest.Must(t, l.Node("gw").Start())
	capture, err := l.Node("client").Capture("wlan0")
	labtest.Must(t, err)
	defer capture.Stop()
	for _, step := range [][2]string{
		{"", "down 200 up 100"},
		{"upstream=5000\n", "down 200 up 5000"},
		{"downstream = 30000\r\n", "down 30000 up 5000"},
	} {
		write(t, filepath.Join(l.Node("gw").Dir, "speed"), step[0])
		eventually(t, func() error { return contains(announcedSpeeds(capture)+".", step[1]+".") })
	}
}
