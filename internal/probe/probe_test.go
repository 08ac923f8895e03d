package probe

import (
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A jump that overflowed would land inside another test, and no kernel would complain.
func TestTheFullestFilterFitsItsJumps(t *testing.T) {
	p := &Prober{
		Device: Device{MAC: MAC{2}, Addr: netip.MustParseAddr("fd00::1")},
		muted:  make([]MAC, maxMuted), silent: make([]MAC, maxSilent),
	}
	filter := p.tapFilter()
	at := 0
	for range 2 { // the tests for outgoing and for incoming frames
		if filter[at].K != atPktType {
			t.Fatalf("instruction %d is %+v, want a test of the packet's type", at, filter[at])
		}
		at += 2 + int(filter[at+1].Jf)
	}
	if at != len(filter)-1 {
		t.Errorf("the jumps end at %d of %d", at, len(filter))
	}
}

func TestAStationEventNamesItsDeviceAndMAC(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	s := &Stations{FD: pair[0], buf: make([]byte, 256)}
	defer s.Close()
	defer unix.Close(pair[1])
	want := MAC{2, 0, 0, 0, 0, 9}
	for command, wantGone := range map[uint8]bool{unix.NL80211_CMD_NEW_STATION: false, unix.NL80211_CMD_DEL_STATION: true} {
		event := nl.NewNetlinkRequest(unix.GENL_MIN_ID, 0)
		event.AddData(&nl.Genlmsg{Command: command})
		event.AddData(nl.NewRtAttr(unix.NL80211_ATTR_IFINDEX, nl.Uint32Attr(7)))
		event.AddData(nl.NewRtAttr(unix.NL80211_ATTR_MAC, want[:]))
		if _, err := unix.Write(pair[1], event.Serialize()); err != nil {
			t.Fatal(err)
		}
		gone := false
		s.Read(func(device int, mac MAC) { gone = device == 7 && mac == want })
		if gone != wantGone {
			t.Errorf("command %d: gone = %v", command, gone)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	for _, addr := range []string{"10.0.0.1", "fd00::1"} {
		d := Device{MAC: MAC{2}, Addr: netip.MustParseAddr(addr)}
		f.Add(d.appendProbe(nil, d.Addr.Next(), MAC{}))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if addr, _, ok := parseAnswer(frame); ok != addr.IsValid() {
			t.Errorf("%x gave %v, %v", frame, addr, ok)
		}
	})
}
