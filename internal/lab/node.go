package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Node is a router or a host of a running lab.
type Node struct {
	Name string
	// Addr is the main address, of the family that the scenario routes.
	Addr netip.Addr
	// Dir holds the node's configs and logs. Dir/run is its /run and /var/run.
	Dir    string
	Ifaces []*Iface       // a router's mesh interfaces
	HNA    []netip.Prefix // all that a router announces
	// Router is read again by each Start, so a test may change its config texts.
	Router     Router
	Controller *Controller // nil unless the node is one
	Via        *Node       // the router of a client or controller
	// Netlink acts in the node's network namespace, from any goroutine.
	Netlink *netlink.Handle

	lab         *Lab
	ns          *namespace
	number      int // of a router, from 1
	hostAddrs   []netip.Prefix
	clients     []*Node
	controllers []*Node

	mu       sync.Mutex
	daemon   *Process
	ovsdb    *Process
	vswitchd *Process
}

// Iface returns a mesh interface by name, or nil.
func (n *Node) Iface(name string) *Iface {
	for _, iface := range n.Ifaces {
		if iface.Name == name {
			return iface
		}
	}
	return nil
}

// Do runs fn inside the node. Sockets that fn opens stay there and can be used
// from anywhere; goroutines that it starts are outside.
func (n *Node) Do(fn func() error) error {
	return n.ns.enter(fn)
}

// NetnsPath returns a path of the node's network namespace, for nsenter --net and the like.
func (n *Node) NetnsPath() string {
	return fmt.Sprintf("/proc/%d/task/%d/ns/net", os.Getpid(), n.ns.keeperID)
}

// Path returns where a file under the node's /run or /var/run is seen from outside.
func (n *Node) Path(inside string) string {
	for _, private := range []string{"/run/", "/var/run/"} {
		if rest, ok := strings.CutPrefix(inside, private); ok {
			return filepath.Join(n.Dir, "run", rest)
		}
	}
	return inside
}

// DialContext connects from inside the node to a literal address. It fits http.Transport.
func (n *Node) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = n.Do(func() error {
		conn, err = (&net.Dialer{FallbackDelay: -1}).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Dial is DialContext with a limit of five seconds.
func (n *Node) Dial(network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	return n.DialContext(ctx, network, address)
}

// Listen opens a listener inside the node.
func (n *Node) Listen(network, address string) (listener net.Listener, err error) {
	err = n.Do(func() error {
		listener, err = net.Listen(network, address)
		return err
	})
	return listener, err
}

// ListenPacket opens a packet socket inside the node.
func (n *Node) ListenPacket(network, address string) (conn net.PacketConn, err error) {
	err = n.Do(func() error {
		conn, err = net.ListenPacket(network, address)
		return err
	})
	return conn, err
}

// Sysctl reads a setting such as net/ipv4/ip_forward.
func (n *Node) Sysctl(key string) (value string, err error) {
	err = n.Do(func() error {
		data, err := os.ReadFile("/proc/sys/" + key)
		value = strings.TrimSpace(string(data))
		return err
	})
	return value, err
}

// SetSysctl writes a setting such as net/ipv4/ip_forward.
func (n *Node) SetSysctl(key, value string) error {
	return n.Do(func() error { return writeSysctl(key, value) })
}

func writeSysctl(key, value string) error {
	return os.WriteFile("/proc/sys/"+key, []byte(value), 0)
}

// create makes the node's namespaces, with a loopback and nothing else.
func (n *Node) create(sysctls map[string]string) (err error) {
	n.Dir = filepath.Join(n.lab.Dir, n.Name)
	if err := os.MkdirAll(filepath.Join(n.Dir, "run"), 0o755); err != nil {
		return err
	}
	if n.ns, err = newNamespace(n.Name, filepath.Join(n.Dir, "run")); err != nil {
		return err
	}
	return n.ns.onKeeper(func() error {
		for key, value := range sysctls {
			// A kernel without IPv6 or bridge filtering lacks some of them.
			if err := writeSysctl(key, value); err != nil && !errors.Is(err, os.ErrNotExist) {
				return err
			}
		}
		if n.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return n.Netlink.LinkSetUp(loopback())
	})
}

func loopback() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1, Name: "lo"}}
}

// baseSysctls undo what a new namespace inherits from the machine, and make
// IPv6 addresses usable at once.
func (n *Node) baseSysctls() map[string]string {
	forward := "0"
	if n.number > 0 {
		forward = "1"
	}
	sysctls := map[string]string{
		"net/ipv4/ip_forward":                        forward,
		"net/ipv6/conf/all/forwarding":               forward,
		"net/ipv6/conf/default/router_solicitations": "0",
	}
	for _, scope := range []string{"all", "default"} {
		sysctls[fmt.Sprintf("net/ipv4/conf/%s/rp_filter", scope)] = "0"
		sysctls[fmt.Sprintf("net/ipv6/conf/%s/accept_dad", scope)] = "0"
	}
	return sysctls
}
