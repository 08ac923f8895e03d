//go:build vm

package vm

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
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

// simulatedRadios returns two of mac80211_hwsim's radios, in one ad-hoc cell.
func simulatedRadios(t *testing.T) (radios []*net.Interface) {
	command(t, "modprobe", "mac80211_hwsim", "radios=2")
	t.Cleanup(func() { command(t, "modprobe", "-r", "mac80211_hwsim") })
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

// The simulator's air loses nothing and has no busy time for the channel in use.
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
	read := func(enough func(radio.Link) bool) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			for range 30 {
				_ = unix.Sendto(socket, make([]byte, 1000), 0, to) // it fails until the cell is up
			}
			links, err := reader.Read()
			labtest.Must(t, err)
			shown := command(t, "iw", near.Name, "station", "dump")
			if len(links) != 1 || !enough(links[0]) || !strings.Contains(shown, fmt.Sprintf("tx bitrate:\t%.1f MBit/s", float64(links[0].Rate)/1e6)) {
				return fmt.Errorf("we read %v, and iw %s", links, shown)
			}
			t.Logf("we read %+v, and iw %s", links, shown)
			return nil
		})
	}
	read(func(l radio.Link) bool { return l.Rate > 6e6 && l.Delivery > 0.9 })
	command(t, "iw", far.Name, "ibss", "leave")
	command(t, "ip", "link", "set", far.Name, "down")
	read(func(l radio.Link) bool { return l.Delivery < 0.1 })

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
