package bgp

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/apiutil"
	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const upstreamAS = 64496

func readMessage(conn net.Conn) (*packet.BGPMessage, error) {
	var header packet.BGPHeader
	raw := make([]byte, packet.BGP_HEADER_LENGTH)
	if _, err := io.ReadFull(conn, raw); err != nil {
		return nil, err
	}
	_ = header.DecodeFromBytes(raw) // a bad one fails below
	body := make([]byte, header.Len-packet.BGP_HEADER_LENGTH)
	if _, err := io.ReadFull(conn, body); err != nil {
		return nil, err
	}
	return packet.ParseBGPBody(&header, body)
}

// upstream takes one session, sends End-of-RIB at once, and passes on what our OPEN says of graceful restart.
func upstream(l net.Listener, told chan<- *packet.CapGracefulRestart) {
	conn, err := l.Accept()
	if err != nil {
		return
	}
	defer conn.Close()
	open := packet.NewBGPOpenMessage(upstreamAS, 90, "192.0.2.1", []packet.OptionParameterInterface{
		packet.NewOptionParameterCapability([]packet.ParameterCapabilityInterface{
			packet.NewCapMultiProtocol(packet.RF_IPv4_UC),
			packet.NewCapGracefulRestart(false, false, 60, []*packet.CapGracefulRestartTuple{packet.NewCapGracefulRestartTuple(packet.RF_IPv4_UC, false)}),
		}),
	})
	for _, m := range []*packet.BGPMessage{open, packet.NewBGPKeepAliveMessage(), packet.NewEndOfRib(packet.RF_IPv4_UC)} {
		raw, _ := m.Serialize()
		_, _ = conn.Write(raw)
	}
	var restart *packet.CapGracefulRestart
	if m, err := readMessage(conn); err == nil {
		for _, c := range m.Body.(*packet.BGPOpen).OptParams[0].(*packet.OptionParameterCapability).Capability {
			if c, is := c.(*packet.CapGracefulRestart); is {
				restart = c
			}
		}
	}
	told <- restart
	_, _ = io.Copy(io.Discard, conn)
}

// RFC 4724 section 4.2: a neighbour that is not told that forwarding went on drops our routes.
func TestEveryNeighbourIsToldOfAGracefulRestart(t *testing.T) {
	cfg := &config.BGP{AS: 64500, RouterID: netip.MustParseAddr("192.0.2.2"), GracefulRestart: 500 * time.Millisecond}
	for n := range byte(4) {
		cfg.Neighbors = append(cfg.Neighbors, config.Neighbor{Address: netip.AddrFrom4([4]byte{127, 0, 0, 1 + n}), AS: upstreamAS, HoldTime: time.Minute})
	}
	s, err := startSpeaker(t.Context(), cfg, slog.New(slog.DiscardHandler), make(signal, 1))
	labtest.Must(t, err)
	defer s.stop()
	told := make(chan *packet.CapGracefulRestart, len(s.neighbors))
	for _, n := range s.neighbors {
		l, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: n.Address.AsSlice()})
		labtest.Must(t, err)
		defer l.Close()
		n.port = uint32(l.Addr().(*net.TCPAddr).Port)
		go upstream(l, told)
	}
	labtest.Must(t, s.connect(nil, true))
	const restarted, forwarding = 0x08, 0x80
	for range s.neighbors {
		if c := <-told; c == nil || c.Flags&restarted == 0 || c.Tuples[0].Flags&forwarding == 0 || c.Time != 1 {
			t.Errorf("a neighbour is told %+v, want a restart of up to 1 s through which forwarding went on", c)
		}
	}
	// GoBGP's stop would also race with an update that it is still reading.
	labtest.Eventually(t, labtest.Patience, func() error {
		if slices.ContainsFunc(s.neighbors, func(n *neighbor) bool { return !n.endOfRIB.Load() }) {
			return errors.New("an End-of-RIB is missing")
		}
		return nil
	})
}

func TestAnOffersNextHopAndLength(t *testing.T) {
	for _, c := range []struct{ from, prefix, nextHop, want string }{
		{"192.0.2.1", "0.0.0.0/0", "192.0.2.9", "192.0.2.9"},
		{"192.0.2.1", "0.0.0.0/0", "fe80::1", "192.0.2.1"},
		{"192.0.2.1", "0.0.0.0/0", "2001:db8::1", "192.0.2.1"},
		{"2001:db8::1", "::/0", "2001:db8::9", "2001:db8::9"},
		{"2001:db8::1", "::/0", "fe80::1", "fe80::1"},
		{"2001:db8::1", "::/0", "::", "2001:db8::1"},
	} {
		from := netip.MustParseAddr(c.from)
		nlri, err := packet.NewPrefixFromRouteFamily(uint16(familyOf(from).Afi), packet.SAFI_UNICAST, c.prefix)
		labtest.Must(t, err)
		path, err := apiutil.NewPath(nlri, false, []packet.PathAttributeInterface{
			packet.NewPathAttributeAsPath([]packet.AsPathParamInterface{
				packet.NewAs4PathParam(packet.BGP_ASPATH_ATTR_TYPE_SEQ, []uint32{1, 2}),
				packet.NewAs4PathParam(packet.BGP_ASPATH_ATTR_TYPE_SET, []uint32{3, 4, 5}),
			}),
			packet.NewPathAttributeMpReachNLRI(c.nextHop, []packet.AddrPrefixInterface{nlri}),
		}, time.Now())
		labtest.Must(t, err)
		if o, ok := offerOf(from, c.prefix, path); !ok || o.NextHop.String() != c.want || len(o.ASPath) != 5 || o.Length != 3 {
			t.Errorf("%+v: got %+v, %v", c, o, ok)
		}
	}
}
