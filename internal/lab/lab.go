package lab

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
)

// Options say how to run a lab.
type Options struct {
	// Find returns the path of a program. The default is FindProgram.
	Find func(program string) (string, error)
	// Progress gets a line for each step.
	Progress io.Writer
}

// Lab is a running mesh.
type Lab struct {
	Scenario Scenario
	// Dir has a folder for each node. Close removes it.
	Dir string
	// CA signs the identities of the SDN routers and controllers.
	CA *pki.CA

	options Options
	lock    *os.File
	nodes   []*Node
	routers []*Node
	byName  map[string]*Node
	air     *air
	once    sync.Once

	downloads atomic.Uint64
	senders   sync.Map // the servers' connections, by the download's number

	mu      sync.Mutex // guards closers, and the state of the ways
	ways    []*way
	closers []io.Closer
}

// Start builds the mesh and starts its daemons. It does not wait for routes:
// see Converged. The context covers the start alone; the caller must Close.
func Start(ctx context.Context, sc Scenario, options Options) (*Lab, error) {
	l, err := plan(sc)
	if err != nil {
		return nil, err
	}
	if options.Find == nil {
		options.Find = FindProgram
	}
	l.options = options
	if l.CA, err = pki.NewCA("lab", time.Now()); err != nil {
		return nil, err
	}
	if swept := sweep(); swept > 0 {
		l.progress("cleaned up after %d killed lab(s)", swept)
	}
	for _, step := range []struct {
		what string
		do   func() error
	}{
		{fmt.Sprintf("creating %d nodes", len(l.nodes)), l.createNodes},
		{fmt.Sprintf("connecting %d links", len(sc.Links)), l.connectMesh},
		{"connecting hosts and uplinks", l.connectEdges},
		{"starting daemons", func() error { return l.startDaemons(ctx) }},
	} {
		if err = ctx.Err(); err == nil {
			l.progress("%s", step.what)
			err = step.do()
		}
		if err != nil {
			l.Close()
			return nil, fmt.Errorf("%s: %w", step.what, err)
		}
	}
	return l, nil
}

func (l *Lab) progress(format string, args ...any) {
	if l.options.Progress != nil {
		fmt.Fprintf(l.options.Progress, "lab: "+format+"\n", args...)
	}
}

func (l *Lab) createNodes() error {
	if err := l.claimDir(); err != nil {
		return err
	}
	for _, n := range l.nodes {
		if err := n.create(n.baseSysctls()); err != nil {
			return fmt.Errorf("%s: %w", n.Name, err)
		}
	}
	return nil
}

// startDaemons starts the switches first, so that the daemons start close together.
func (l *Lab) startDaemons(ctx context.Context) error {
	for _, n := range l.routers {
		for key, value := range n.Router.Sysctls {
			if err := n.SetSysctl(key, value); err != nil {
				return fmt.Errorf("%s: %w", n.Name, err)
			}
		}
		if n.Router.OVS || n.Router.Kind == SDN {
			l.progress("starting Open vSwitch on %s", n.Name)
			if err := n.startOVS(ctx); err != nil {
				return err
			}
		}
	}
	for _, n := range l.nodes {
		if n.number > 0 && !n.Router.Manual || n.Controller != nil && !n.Controller.Manual {
			if err := n.Start(); err != nil {
				return err
			}
		}
	}
	return nil
}

// Node returns a node by name. An unknown name is a mistake in the caller, and panics.
func (l *Lab) Node(name string) *Node {
	n := l.byName[name]
	if n == nil {
		panic(fmt.Sprintf("lab: there is no node %q", name))
	}
	return n
}

// Nodes returns the routers, clients, controllers and Internet host, in that order.
func (l *Lab) Nodes() []*Node { return slices.Clone(l.nodes) }

// Routers returns the routers in the scenario's order.
func (l *Lab) Routers() []*Node { return slices.Clone(l.routers) }

// closeLater ties a socket to the lab, since an open one keeps its namespace alive.
func (l *Lab) closeLater(c io.Closer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closers = append(l.closers, c)
}

// Close kills every process in the lab and removes all of it. It may be called twice.
func (l *Lab) Close() {
	l.once.Do(func() {
		nodes := l.Nodes()
		if l.air != nil {
			nodes = append(nodes, l.air.node)
		}
		killAll(inNodes(nodes...))
		l.mu.Lock()
		closers := l.closers
		l.mu.Unlock()
		for _, c := range closers {
			c.Close()
		}
		for _, n := range nodes {
			if n.Netlink != nil {
				n.Netlink.Close()
			}
			if n.ns != nil {
				n.ns.close()
			}
		}
		os.RemoveAll(l.Dir)
		l.lock.Close()
	})
}
