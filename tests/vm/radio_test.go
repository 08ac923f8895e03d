//go:build vm

package vm

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/probe"
	"github.com/olsdn/olsdn/internal/radio"
)

func command(t *testing.T, words ...string) string {
	t.Helper()
	out, err := exec.Command(words[0], words[1:]...).CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v: %s", words, err, out)
	}
	return string(out)
}

func loadRadios(t *testing.T, count int) {
	command(t, "modprobe", "mac80211_hwsim", fmt.Sprint("radios=", count))
	t.Cleanup(func() { command(t, "modprobe", "-r", "mac80211_hwsim") })
	command(t, "sh", "-c", "mountpoint -q /sys/kernel/debug || mount -t debugfs debug /sys/kernel/debug")
}

// setGroup lets a radio hear only those with which its group shares a bit. All begin in group 1.
func setGroup(t *testing.T, phy string, group int) {
	labtest.Must(t, os.WriteFile("/sys/kernel/debug/ieee80211/"+phy+"/hwsim/group", fmt.Append(nil, group), 0))
}

// station is what iw shows of one. The rate is in bit/s.
type station struct{ rate, packets, retries, failed float64 }

func parseStation(shown string) station {
	field := func(name string) (value float64) {
		_, rest, _ := strings.Cut(shown, "tx "+name+":")
		_, _ = fmt.Sscan(rest, &value) // 0 until there is a station
		return value
	}
	return station{math.Round(field("bitrate") * 1e6), field("packets"), field("retries"), field("failed")}
}

// simulatedRadios returns two of mac80211_hwsim's radios, in one ad-hoc cell.
func simulatedRadios(t *testing.T) (radios []*net.Interface) {
	loadRadios(t, 2)
	devices, _ := filepath.Glob("/sys/class/mac80211_hwsim/*/net/*")
	for _, device := range devices {
		r, err := net.InterfaceByName(filepath.Base(device))
		labtest.Must(t, err)
		command(t, "iw", r.Name, "set", "type", "ibss")
		command(t, "ip", "link", "set", r.Name, "up")
		command(t, "iw", r.Name, "ibss", "join", "olsdn", "2412", "HT20", "fixed-freq", "02:00:00:00:ca:fe")
		radios = append(radios, r)
	}
	if len(radios) != 2 {
		t.Fatalf("simulated radios: %q", devices)
	}
	return radios
}

// The simulator's air loses all or nothing, and has no busy time for the channel in use.
func TestRadioReadingsAndStationEvents(t *testing.T) {
	radios := simulatedRadios(t)
	near, far, neighbor := radios[0], radios[1], netip.MustParseAddr("10.0.0.2")
	events, err := probe.WatchStations()
	labtest.Must(t, err)
	defer events.Close()
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	labtest.Must(t, err)
	defer unix.Close(socket)
	to := &unix.SockaddrLinklayer{Ifindex: near.Index, Protocol: 0xb588, Halen: 6}
	copy(to.Addr[:], far.HardwareAddr)

	reader := radio.Kernel{Devices: radio.Among([]string{"lo", near.Name}), Neighbor: func(mac [6]byte) netip.Addr {
		if mac != [6]byte(far.HardwareAddr) {
			t.Errorf("an unknown station %x", mac)
		}
		return neighbor
	}}
	// sample reads while iw's figures stand still, so that both have seen the same.
	sample := func() (shown station, links []radio.Link, steady bool) {
		shown = parseStation(command(t, "iw", near.Name, "station", "dump"))
		links, err := reader.Read()
		labtest.Must(t, err)
		return shown, links, len(links) == 1 && shown == parseStation(command(t, "iw", near.Name, "station", "dump"))
	}
	send := func(frames int) {
		for range frames {
			_ = unix.Sendto(socket, make([]byte, 1000), 0, to) // it fails until the cell is up
		}
	}
	check := func(traffic func(), expected func(radio.Link) bool) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			send(30)
			before, _, steadyBefore := sample()
			traffic()
			after, links, steady := sample()
			if !steadyBefore || !steady || !expected(links[0]) {
				return fmt.Errorf("we read %+v, and iw went from %+v to %+v", links, before, after)
			}
			sent := after.packets - before.packets
			delivery := (sent - (after.failed - before.failed)) / (sent + after.retries - before.retries)
			t.Logf("we read %+v, and iw went from %+v to %+v", links[0], before, after)
			if float64(links[0].Rate) != after.rate || !(math.Abs(links[0].Delivery-delivery) < 0.001) {
				t.Errorf("by iw the rate is %v, and the delivery %v", after.rate, delivery)
			}
			if survey := command(t, "iw", near.Name, "survey", "dump"); links[0].Busy != 0 || strings.Contains(survey, "in use") {
				t.Errorf("we read a busy share of %v, and iw: %s", links[0].Busy, survey)
			}
			return nil
		})
	}
	check(func() { send(60) }, func(l radio.Link) bool { return l.Rate > 6e6 && l.Delivery > 0.9 })
	phy, err := os.ReadFile("/sys/class/net/" + far.Name + "/phy80211/name")
	labtest.Must(t, err)
	tune := func(group int) { setGroup(t, strings.TrimSpace(string(phy)), group) }
	check(func() { send(60); tune(0); send(20); tune(1) }, func(l radio.Link) bool { return l.Delivery > 0.1 && l.Delivery < 0.9 })
	tune(0)
	check(func() { send(60) }, func(l radio.Link) bool { return l.Delivery < 0.1 })

	// The driver gives up on a silent station after a minute, or when it leaves the cell itself.
	command(t, "iw", near.Name, "ibss", "leave")
	labtest.Eventually(t, labtest.Patience, func() error {
		err := errors.New("no word that the station has gone")
		events.Read(func(device int, mac probe.MAC) {
			if device == near.Index && mac == probe.MAC(far.HardwareAddr) {
				err = nil
			}
		})
		return err
	})
}
