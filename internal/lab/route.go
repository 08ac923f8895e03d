package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Route is a route in a node's kernel.
type Route struct {
	Dst      netip.Prefix
	Via      netip.Addr // invalid when the destination is on the link
	Iface    string
	Metric   int
	Table    int
	Protocol int
}

func (r Route) String() string {
	via := ""
	if r.Via.IsValid() {
		via = " via " + r.Via.String()
	}
	return fmt.Sprintf("%v%s dev %s metric %d table %d proto %d", r.Dst, via, r.Iface, r.Metric, r.Table, r.Protocol)
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip) // no address gives the invalid one
	return addr.Unmap()
}

// retryDump repeats a dump that a change in the kernel interrupted.
func retryDump[T any](dump func() (T, error)) (result T, err error) {
	for range 20 {
		if result, err = dump(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}

// Routes returns the unicast routes of both families in all tables, except those the
// kernel makes for addresses. The lab's own have protocol static.
func (n *Node) Routes() ([]Route, error) {
	links, err := retryDump(n.Netlink.LinkList)
	if err != nil {
		return nil, err
	}
	names := map[int]string{}
	for _, link := range links {
		names[link.Attrs().Index] = link.Attrs().Name
	}
	all, err := retryDump(func() ([]netlink.Route, error) {
		return n.Netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
	})
	var routes []Route
	for _, r := range all {
		if route, ok := routeOf(r); ok {
			route.Iface = names[r.LinkIndex]
			routes = append(routes, route)
		}
	}
	return routes, err
}

func routeOf(r netlink.Route) (Route, bool) {
	if r.Protocol == unix.RTPROT_KERNEL || r.Dst == nil || r.Type != unix.RTN_UNICAST {
		return Route{}, false
	}
	bits, _ := r.Dst.Mask.Size()
	route := Route{
		Dst: netip.PrefixFrom(addrOf(r.Dst.IP), bits), Via: addrOf(r.Gw),
		Metric: r.Priority, Table: r.Table, Protocol: int(r.Protocol),
	}
	if via, ok := r.Via.(*netlink.Via); ok {
		route.Via = addrOf(via.Addr)
	}
	return route, true
}

// RouteEvent is a route that the kernel added, replaced or deleted. It has no Iface.
type RouteEvent struct {
	Route
	Deleted bool
	Time    time.Time
}

// WatchRoutes calls fn, from one goroutine, for each change until the lab closes.
func (n *Node) WatchRoutes(fn func(RouteEvent)) error {
	updates, done := make(chan netlink.RouteUpdate, 1024), make(chan struct{})
	err := n.Do(func() error {
		return netlink.RouteSubscribeWithOptions(updates, done, netlink.RouteSubscribeOptions{ReceiveBufferSize: 8 << 20})
	})
	if err != nil {
		return err
	}
	n.lab.closeLater(closerFunc(func() error {
		close(done)
		return nil
	}))
	go func() {
		for update := range updates {
			if route, ok := routeOf(update.Route); ok {
				fn(RouteEvent{Route: route, Deleted: update.Type == unix.RTM_DELROUTE, Time: time.Now()})
			}
		}
	}()
	return nil
}

// RouteTo returns the longest of Routes that holds addr, and of those the lowest metric.
func (n *Node) RouteTo(addr netip.Addr) (Route, error) {
	routes, err := n.Routes()
	if err != nil {
		return Route{}, err
	}
	return n.bestRoute(routes, addr)
}

func (n *Node) bestRoute(routes []Route, addr netip.Addr) (Route, error) {
	var best Route
	for _, r := range routes {
		if r.Dst.Contains(addr) && (r.Dst.Bits() > best.Dst.Bits() || r.Dst == best.Dst && r.Metric < best.Metric) {
			best = r
		}
	}
	if !best.Dst.IsValid() {
		return best, fmt.Errorf("%s has no route to %v", n.Name, addr)
	}
	return best, nil
}

// Addrs returns the addresses that the mesh should reach at a router: one for
// each mesh interface, one in each HNA, and its clients' and controllers'.
func (n *Node) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for _, iface := range n.Ifaces {
		addrs = append(addrs, iface.Addr())
	}
	addrs = append(addrs, n.hnaHosts()...)
	for _, host := range slices.Concat(n.clients, n.controllers) {
		addrs = append(addrs, host.Addr)
	}
	return slices.DeleteFunc(addrs, func(a netip.Addr) bool { return a.Is6() != n.lab.Scenario.IPv6 })
}

// Tables holds every router's routes, read once, to follow many paths cheaply.
type Tables struct {
	routes     map[*Node][]Route
	neighbours map[*Node][]Neighbour
	addrs      map[*Node][]netip.Addr
}

// Tables reads every router's routes.
func (l *Lab) Tables() (Tables, error) {
	t := Tables{map[*Node][]Route{}, map[*Node][]Neighbour{}, map[*Node][]netip.Addr{}}
	for _, n := range l.routers {
		routes, err := n.Routes()
		if err != nil {
			return t, fmt.Errorf("%s: %w", n.Name, err)
		}
		t.routes[n], t.neighbours[n], t.addrs[n] = routes, n.Neighbours(), n.Addrs()
	}
	return t, nil
}

// Trace follows the kernels' routes from a router to an address, and returns the
// routers on the way, both ends included. It fails on a loop or a link that is cut.
func (t Tables) Trace(from *Node, to netip.Addr) ([]string, error) {
	if from.number == 0 {
		return nil, fmt.Errorf("%s is not a router", from.Name)
	}
	path := []string{from.Name}
	for n := from; !slices.Contains(t.addrs[n], to); {
		route, err := n.bestRoute(t.routes[n], to)
		outside := to == InternetAddr || to == InternetAddr6
		switch {
		case err != nil:
			return path, err
		case outside && route.Iface == uplinkName:
			return path, nil
		case !outside && route.Dst.Bits() == 0:
			return path, fmt.Errorf("%s has only a default route to %v", n.Name, to)
		}
		next := t.nextHop(n, route, to)
		if next == nil {
			return path, fmt.Errorf("%s's route %v leads to no neighbour", n.Name, route)
		}
		if slices.Contains(path, next.Name) {
			return path, fmt.Errorf("the way to %v loops: %v, then %s again", to, path, next.Name)
		}
		n, path = next, append(path, next.Name)
	}
	return path, nil
}

func (t Tables) nextHop(n *Node, route Route, to netip.Addr) *Node {
	via := route.Via
	if !via.IsValid() {
		via = to
	}
	for _, neighbour := range t.neighbours[n] {
		// Under SDN the route leaves by the bridge's port, whose name the lab does not know.
		if n.Iface(route.Iface) != nil && route.Iface != neighbour.Local.Name {
			continue
		}
		if slices.Contains(t.addrs[neighbour.Node], via) || via == neighbour.Remote.linkLocal() {
			return neighbour.Node
		}
	}
	return nil
}

// linkLocal returns the IPv6 address that the kernel derives from the MAC.
func (i *Iface) linkLocal() netip.Addr {
	if i.MAC == nil {
		return netip.Addr{}
	}
	m := i.MAC
	return netip.AddrFrom16([16]byte{0: 0xfe, 0x80, 8: m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]})
}

// Trace is Tables.Trace on the routes of this moment.
func (n *Node) Trace(to netip.Addr) ([]string, error) {
	tables, err := n.lab.Tables()
	if err != nil {
		return nil, err
	}
	return tables.Trace(n, to)
}
