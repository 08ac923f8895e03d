// Package control is olsdnd's local socket, over which programs on the same
// router read its tables and announce networks.
//
// A client sends a Request and reads its Response, each a line of JSON, as often
// as it likes. The protocol grows by new fields only.
package control

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

// Version is the version of the protocol.
const Version = 1

const (
	// Silence ends a connection, so that a client that hangs loses its lease.
	Silence = 10 * time.Second
	// longestWait is how long a request may wait for a change.
	longestWait = 2 * time.Second

	maxRequest  = 64 << 10
	maxResponse = 32 << 20
	maxClients  = 16
	maxLeases   = 8
	maxNetworks = 1024 // in a query or a lease
	maxName     = 32
	maxLinger   = time.Hour
)

// Request asks one thing.
type Request struct {
	Version  int    `json:"version"`
	Networks *Query `json:"networks,omitempty"`
	Lease    *Lease `json:"lease,omitempty"`
	// Status and Lookup need a Router that is an Inspector.
	Status *Tables     `json:"status,omitempty"`
	Lookup *api.Lookup `json:"lookup,omitempty"`
}

// Query asks which networks and router addresses can be reached.
type Query struct {
	Within []netip.Prefix `json:"within"`
	// Wait holds the answer until the tables change, or for two seconds.
	Wait bool `json:"wait,omitempty"`
}

// Lease sets the networks that the router announces on a client's behalf. The
// last connection to name a lease holds it.
type Lease struct {
	Name     string         `json:"name"`
	Networks []netip.Prefix `json:"networks,omitempty"`
	// Keep leaves the networks as they are. A client that restarts begins with it.
	Keep bool `json:"keep,omitempty"`
	// Linger is how long the lease outlives the connection.
	Linger time.Duration `json:"linger_ns,omitempty"`
}

// Response answers a Request.
type Response struct {
	Version  int       `json:"version"`
	Error    string    `json:"error,omitempty"`
	Networks []Network `json:"networks,omitempty"`
	// Resumed says that the lease existed already, and Leased what it holds now.
	Resumed bool           `json:"resumed,omitempty"`
	Leased  []netip.Prefix `json:"leased,omitempty"`

	Status   *Status       `json:"status,omitempty"`
	Decision *api.Decision `json:"decision,omitempty"`
}

// Network is a destination in the mesh. This router's own cost nothing.
type Network struct {
	Prefix     netip.Prefix `json:"prefix"`
	Originator netip.Addr   `json:"originator"`
	Cost       olsr.Cost    `json:"cost"`
}

// Path returns where the router of a family listens.
func Path(ipv6 bool) string {
	if ipv6 {
		return RunFile("olsdnd-ipv6", "sock")
	}
	return RunFile("olsdnd-ipv4", "sock")
}

// RunFile returns a path that differs between network namespaces, which usually share /run.
func RunFile(name, extension string) string {
	var ns unix.Stat_t
	_ = unix.Stat("/proc/self/ns/net", &ns) // without /proc, everyone takes zero
	return fmt.Sprintf("/var/run/%s-%d.%s", name, ns.Ino, extension)
}

func lines(r io.Reader, longest int) *bufio.Scanner {
	s := bufio.NewScanner(r)
	s.Buffer(nil, longest)
	return s
}

func send(w io.Writer, message any) error {
	line, err := json.Marshal(message)
	if err == nil {
		_, err = w.Write(append(line, '\n'))
	}
	return err
}
