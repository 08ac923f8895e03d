package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Limits that follow from the address plan and from the kernel's bridge.
const (
	maxRouters    = 250
	maxInterfaces = 64
	maxPorts      = 1000
	maxHosts      = 200
	maxName       = 15
)

// Iface is a mesh interface of a running lab.
type Iface struct {
	Name   string
	Medium Medium
	Addrs  []netip.Prefix
	MAC    net.HardwareAddr // nil on a point-to-point link
	MTU    int

	node   *Node
	conf   string
	port   int  // index of the other end of its veth, in the air's namespace
	shaped bool // the port has its HTB root
}

// itemError places a fault at one item of a scenario's lists, so that Load can give its line.
type itemError struct {
	list  string
	index int
	err   error
}

func (e *itemError) Error() string { return fmt.Sprintf("%s[%d]: %v", e.list, e.index, e.err) }
func (e *itemError) Unwrap() error { return e.err }

// each plans the items of one list.
func each[T any](list string, items []T, limit int, plan func(int, T) error) error {
	if len(items) > limit {
		return &itemError{list, limit, fmt.Errorf("a lab holds at most %d %s", limit, list)}
	}
	for i, item := range items {
		if err := plan(i, item); err != nil {
			return &itemError{list, i, err}
		}
	}
	return nil
}

// plan checks a scenario and gives out names and addresses. It touches nothing.
func plan(sc Scenario) (*Lab, error) {
	if len(sc.Routers) == 0 {
		return nil, errors.New("the scenario has no routers")
	}
	l := &Lab{Scenario: sc, byName: map[string]*Node{}}
	if err := each("routers", sc.Routers, maxRouters, l.planRouter); err != nil {
		return nil, err
	}
	if err := each("links", sc.Links, 8*maxPorts, l.planLink); err != nil {
		return nil, err
	}
	if err := each("routers", l.routers, maxRouters, l.planAddresses); err != nil {
		return nil, err
	}
	if err := each("clients", sc.Clients, maxHosts, l.planClient); err != nil {
		return nil, err
	}
	if err := each("controllers", sc.Controllers, maxHosts, l.planController); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(sc.Routers, func(r Router) bool { return r.Uplink != nil }) {
		l.add(&Node{Name: Internet, Addr: l.pick(InternetAddr, InternetAddr6)})
	}
	return l, nil
}

func (l *Lab) add(n *Node) {
	n.lab = l
	l.nodes = append(l.nodes, n)
	l.byName[n.Name] = n
}

// pick returns the address of the family that the scenario routes.
func (l *Lab) pick(v4, v6 netip.Addr) netip.Addr {
	if l.Scenario.IPv6 {
		return v6
	}
	return v4
}

func checkName(name, extra string) error {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
	if name == "" || len(name) > maxName || !strings.Contains(plain, name[:1]) || strings.Trim(name, plain+extra) != "" {
		return fmt.Errorf("name %q must be 1 to %d letters, digits or any of %q", name, maxName, "_"+extra)
	}
	return nil
}

func (l *Lab) addNamed(n *Node) error {
	if err := checkName(n.Name, "-"); err != nil {
		return err
	}
	if n.Name == Internet || l.byName[n.Name] != nil {
		return fmt.Errorf("the name %q is taken", n.Name)
	}
	l.add(n)
	return nil
}

func (l *Lab) router(name string) (*Node, error) {
	if n := l.byName[name]; n != nil && n.number > 0 {
		return n, nil
	}
	return nil, fmt.Errorf("there is no router %q", name)
}

func (l *Lab) planRouter(i int, r Router) error {
	r.Kind = cmp.Or(r.Kind, OLSR)
	if err := r.Kind.check(); err != nil {
		return err
	}
	n := &Node{Name: r.Name, Router: r, number: i + 1}
	for _, text := range r.HNA {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return fmt.Errorf("hna %q is not a prefix such as 172.16.1.0/24", text)
		}
		n.HNA = append(n.HNA, prefix.Masked())
	}
	for key := range r.Sysctls {
		if !strings.HasPrefix(key, "net/") || strings.Contains(key, "..") {
			return fmt.Errorf("sysctl %q must begin with net/: the others belong to the whole machine", key)
		}
	}
	for _, spec := range r.Interfaces {
		if err := n.planInterface(spec); err != nil {
			return err
		}
	}
	if r.Uplink != nil && !r.Uplink.Unannounced {
		n.HNA = append(n.HNA, netip.PrefixFrom(l.pick(netip.IPv4Unspecified(), netip.IPv6Unspecified()), 0))
	}
	l.routers = append(l.routers, n)
	return l.addNamed(n)
}

func (n *Node) planInterface(spec Interface) error {
	if err := cmp.Or(checkName(spec.Name, "-."), checkMTU(spec.MTU)); err != nil {
		return err
	}
	if n.Iface(spec.Name) != nil || slices.Contains([]string{"lo", lanName, uplinkName}, spec.Name) {
		return fmt.Errorf("the interface name %q is taken", spec.Name)
	}
	iface := &Iface{Name: spec.Name, MTU: spec.MTU, node: n, conf: spec.Conf}
	for _, text := range spec.Addrs {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return fmt.Errorf("address %q is not of the form 10.1.2.3/16", text)
		}
		iface.Addrs = append(iface.Addrs, prefix)
	}
	n.Ifaces = append(n.Ifaces, iface)
	return nil
}

func (k Kind) check() error {
	if !slices.Contains([]Kind{SDN, OLSR, Olsrd, Babeld, None}, k) {
		return fmt.Errorf("kind %q is not one of sdn, olsr, olsrd, babeld, none", k)
	}
	return nil
}

func checkMTU(mtu int) error {
	if mtu != 0 && (mtu < 68 || mtu > airMTU) {
		return fmt.Errorf("mtu %d is not from 68 to %d", mtu, airMTU)
	}
	return nil
}

func checkLoss(loss float64) error {
	if loss >= 0 && loss <= 1 {
		return nil
	}
	return fmt.Errorf("loss %v is not a share from 0 to 1", loss)
}

func (l *Lab) planLink(_ int, link Link) error {
	link.Medium = cmp.Or(link.Medium, Radio)
	if !slices.Contains([]Medium{Radio, Cable, PointToPoint}, link.Medium) {
		return fmt.Errorf("medium %q is not one of radio, cable, p2p", link.Medium)
	}
	a, errA := l.planEnd(link.A, link)
	b, errB := l.planEnd(link.B, link)
	if err := cmp.Or(errA, errB, checkMTU(link.MTU), checkLoss(link.Loss), checkLoss(link.LossAB), checkLoss(link.LossBA)); err != nil {
		return err
	}
	if a == b {
		return fmt.Errorf("%s is linked to itself", link.A)
	}
	if slices.ContainsFunc(l.ways, func(w *way) bool { return w.from == a && w.to == b }) {
		return fmt.Errorf("%s and %s are linked twice on the same interfaces", link.A, link.B)
	}
	l.ways = append(l.ways,
		&way{id: len(l.ways) + 1, from: a, to: b, loss: cmp.Or(link.LossAB, link.Loss), rate: link.Rate, cut: link.Cut},
		&way{id: len(l.ways) + 2, from: b, to: a, loss: cmp.Or(link.LossBA, link.Loss), rate: link.Rate, cut: link.Cut})
	return nil
}

// planEnd finds or makes the interface at one end of a link.
func (l *Lab) planEnd(end string, link Link) (*Iface, error) {
	router, name, _ := strings.Cut(end, ":")
	n, err := l.router(router)
	if err != nil {
		return nil, err
	}
	if name == "" {
		name = n.defaultInterface(link.Medium)
	}
	if n.Iface(name) == nil {
		if err := n.planInterface(Interface{Name: name}); err != nil {
			return nil, err
		}
	}
	iface := n.Iface(name)
	if iface.Medium == PointToPoint || iface.Medium != "" && iface.Medium != link.Medium {
		return nil, fmt.Errorf("%s:%s already has a %s link", router, name, iface.Medium)
	}
	iface.Medium, iface.MTU = link.Medium, cmp.Or(iface.MTU, link.MTU)
	return iface, nil
}

func (n *Node) defaultInterface(medium Medium) string {
	if medium == Radio {
		return "wlan0"
	}
	stem := map[Medium]string{Cable: "eth", PointToPoint: "tun"}[medium]
	for i := 0; ; i++ {
		name := fmt.Sprint(stem, i)
		if iface := n.Iface(name); iface == nil || iface.Medium == "" {
			return name
		}
	}
}

func (l *Lab) planAddresses(_ int, n *Node) error {
	if len(n.Ifaces) == 0 {
		n.Ifaces = []*Iface{{Name: "wlan0", node: n}}
	}
	if len(n.Ifaces) > maxInterfaces {
		return fmt.Errorf("%s has more than %d interfaces", n.Name, maxInterfaces)
	}
	for j, iface := range n.Ifaces {
		iface.Medium, iface.MTU = cmp.Or(iface.Medium, Radio), cmp.Or(iface.MTU, 1500)
		if iface.Medium != PointToPoint {
			iface.MAC = net.HardwareAddr{2, 0, 10, 0, byte(j), byte(n.number)}
		}
		bits4, bits6 := 16, 64
		if l.Scenario.HostAddrs || iface.Medium == PointToPoint {
			bits4, bits6 = 32, 128
		}
		if len(iface.Addrs) == 0 {
			iface.Addrs = l.both(prefixf("10.0.%d.%d/%d", j, n.number, bits4), prefixf("fd00::%d:%d/%d", j, n.number, bits6))
		}
	}
	n.Addr = n.Ifaces[0].Addr()
	return nil
}

// both returns the addresses that an interface gets in this scenario.
func (l *Lab) both(v4, v6 netip.Prefix) []netip.Prefix {
	if l.Scenario.IPv6 {
		return []netip.Prefix{v4, v6}
	}
	return []netip.Prefix{v4}
}

func prefixf(format string, args ...any) netip.Prefix {
	return netip.MustParsePrefix(fmt.Sprintf(format, args...))
}

// lanAddrs returns the addresses of host number host on a router's access network.
func (n *Node) lanAddrs(host int) []netip.Prefix {
	return n.lab.both(prefixf("192.168.%d.%d/24", n.number, host), prefixf("fd01:%d::%d/64", n.number, host))
}

func (l *Lab) planClient(_ int, c Client) error {
	router, err := l.router(c.Router)
	if err != nil {
		return err
	}
	addrs := router.lanAddrs(10 + len(router.clients))
	routed := addrs[len(addrs)-1]
	if len(router.clients) == 0 {
		router.HNA = append(router.HNA, routed.Masked())
	}
	n := &Node{Name: c.Name, Addr: routed.Addr(), Via: router, hostAddrs: addrs}
	router.clients = append(router.clients, n)
	return l.addNamed(n)
}

func (l *Lab) planController(i int, c Controller) error {
	router, err := l.router(c.Router)
	if err != nil {
		return err
	}
	addrs := l.both(prefixf("10.0.254.%d/32", i+1), prefixf("fd00::254:%d/128", i+1))
	routed := addrs[len(addrs)-1]
	router.HNA = append(router.HNA, routed)
	n := &Node{Name: c.Name, Addr: routed.Addr(), Via: router, Controller: &c, hostAddrs: addrs}
	router.controllers = append(router.controllers, n)
	return l.addNamed(n)
}

// Addr returns the interface's first address of the family that the scenario routes.
func (i *Iface) Addr() netip.Addr {
	for _, prefix := range i.Addrs {
		if prefix.Addr().Is6() == i.node.lab.Scenario.IPv6 {
			return prefix.Addr()
		}
	}
	return i.Addrs[0].Addr()
}
