package migrate

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/olsdn/olsdn/olsr"
)

const (
	maxWitnesses = 8
	pingRounds   = 3
	pingWait     = 500 * time.Millisecond
)

// baseline is how the mesh looked under olsrd.
type baseline struct {
	routes int
	// witnesses are routers that answered a ping.
	witnesses []netip.Addr
}

// witnessesOf picks the farthest router behind each next hop, and then the next farthest.
func witnessesOf(routes []olsr.Route) []netip.Addr {
	routers := slices.DeleteFunc(slices.Clone(routes), func(r olsr.Route) bool { return !r.Dst.IsSingleIP() || r.Dst.Addr() != r.Originator })
	slices.SortStableFunc(routers, func(a, b olsr.Route) int { return b.Hops - a.Hops })
	var first, rest []netip.Addr
	covered := map[netip.Addr]bool{}
	for _, r := range routers {
		if covered[r.NextHop] {
			rest = append(rest, r.Originator)
		} else {
			first, covered[r.NextHop] = append(first, r.Originator), true
		}
	}
	return append(first, rest...)[:min(len(routers), maxWitnesses)]
}

// window is how long a working daemon may leave out a HELLO or a TC.
func (s *seat) window() time.Duration {
	var longest time.Duration
	for _, i := range s.cfg.Interfaces {
		longest = max(longest, 5*i.Hello.Interval, 3*i.TC.Interval)
	}
	return longest + 2*time.Second
}

// health says why the daemon that took the seat at a given time cannot be trusted.
// A ping alone would not do: olsrd's routes, and the neighbours' routes to us, last for minutes.
func (s *seat) health(since time.Time) error {
	if _, ok := lockHolder(s.LockFile); !ok {
		return errors.New("olsdnd does not run")
	}
	if s.before.routes == 0 {
		return nil // this family had no mesh to lose
	}
	v, err := s.shadow.look()
	if err != nil {
		return err
	}
	if err := v.judge(since, s.window(), s.before.routes); err != nil {
		return err
	}
	answered, err := ping(s.before.witnesses)
	if err == nil && len(s.before.witnesses) > 0 && 2*len(answered) <= len(s.before.witnesses) {
		err = fmt.Errorf("only %d of the routers %v still answer a ping", len(answered), s.before.witnesses)
	}
	return err
}

func (v view) judge(since time.Time, window time.Duration, routesBefore int) error {
	fresh := func(t time.Time) bool { return t.After(since) && v.Time.Sub(t) < window }
	_, notInstalled := v.count()
	switch {
	case !fresh(v.hello):
		return errors.New("olsdnd sends no HELLO")
	case !fresh(v.tc):
		return errors.New("olsdnd sends no TC")
	case !slices.ContainsFunc(v.Links, func(l olsr.Link) bool { return l.SymUntil.After(v.Time) && l.SymUntil.Add(-l.Validity).After(since) }):
		return errors.New("no neighbour says that it hears this router")
	case 2*len(v.Routes) < routesBefore:
		return fmt.Errorf("only %d destinations of %d are left", len(v.Routes), routesBefore)
	case 10*notInstalled > len(v.Routes):
		return fmt.Errorf("the kernel lacks %d routes of %d", notInstalled, len(v.Routes))
	case !v.forwards:
		return errors.New("IP forwarding is off")
	}
	return nil
}

// ping returns those of the addresses, all of one family, that answer.
func ping(addrs []netip.Addr) ([]netip.Addr, error) {
	if len(addrs) == 0 {
		return nil, nil
	}
	network, request, reply := "ip4:1", icmp.Type(ipv4.ICMPTypeEcho), icmp.Type(ipv4.ICMPTypeEchoReply)
	if addrs[0].Is6() {
		network, request, reply = "ip6:58", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	conn, err := net.ListenIP(network, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	id, answered, buf := rand.N(1<<16), map[netip.Addr]bool{}, make([]byte, 1500)
	for round := 0; round < pingRounds && len(answered) < len(addrs); round++ {
		packet, _ := (&icmp.Message{Type: request, Body: &icmp.Echo{ID: id, Seq: round}}).Marshal(nil) // an echo always encodes
		_ = conn.SetDeadline(time.Now().Add(pingWait))
		for _, addr := range addrs {
			_, _ = conn.WriteToIP(packet, &net.IPAddr{IP: addr.AsSlice()}) // no route is no answer
		}
		for len(answered) < len(addrs) {
			size, from, err := conn.ReadFromIP(buf)
			if err != nil {
				break
			}
			addr, _ := netip.AddrFromSlice(from.IP)
			if m, err := icmp.ParseMessage(reply.Protocol(), buf[:size]); err == nil && m.Type == reply &&
				m.Body.(*icmp.Echo).ID == id && slices.Contains(addrs, addr.Unmap()) {
				answered[addr.Unmap()] = true
			}
		}
	}
	return slices.SortedFunc(maps.Keys(answered), netip.Addr.Compare), nil
}
