// Package ovs is the one place that speaks to Open vSwitch: to its database for
// the bridge and its ports, and over one OpenFlow connection for rules,
// counters and packets. It starts no process.
package ovs

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// Queue sizes. Packets beyond the first are dropped. Expiries beyond the second
// count as damage, so that the rules are put back and expire again.
const (
	packetQueue = 2048
	expiryQueue = 256
	// packetBytes cuts the queue short for large packets.
	packetBytes = 1 << 20
	// echoQueue is ample, since the switch waits for each answer.
	echoQueue = 4
)

var packetsFull = limit.New("switch_packets")

// Packet is a frame that a rule sent to the agent.
type Packet = openflow.Packet

// Switch is an OpenFlow connection to a bridge. It closes itself when the switch
// stops answering, so no method waits for long. One goroutine at a time may
// call Apply and Reconcile.
type Switch struct {
	conn    net.Conn
	ctx     context.Context
	fail    context.CancelCauseFunc
	running sync.WaitGroup
	heard   atomic.Bool // since the watchdog last looked

	echoes   chan openflow.Message // the switch's, to be answered
	packets  chan Packet
	expired  chan rule.Key
	damaged  chan struct{}
	removals chan Removal

	mu      sync.Mutex
	xid     uint32
	waiting []*request
	// ours holds a hash of each key that should be in the switch, to tell
	// someone else's deletions from our own. Until the first Reconcile it is
	// nil, and any rule may be ours.
	ours map[uint64]struct{}
	seed maphash.Seed
}

// Connect opens the bridge's management socket. Unlike a configured controller,
// that leaves the rules alone as it comes and goes. The switch counts as dead
// after it has been silent for timeout.
func (b Bridge) Connect(ctx context.Context, timeout time.Duration) (*Switch, error) {
	conn, err := b.dial(ctx, b.Name+".mgmt")
	if err != nil {
		return nil, fmt.Errorf("reaching ovs-vswitchd: %w", err)
	}
	s := &Switch{
		conn: conn, seed: maphash.MakeSeed(),
		echoes: make(chan openflow.Message, echoQueue), removals: make(chan Removal, removalQueue),
		packets: make(chan Packet, packetQueue), expired: make(chan rule.Key, expiryQueue), damaged: make(chan struct{}, 1),
	}
	s.ctx, s.fail = context.WithCancelCause(context.Background())
	context.AfterFunc(s.ctx, func() { conn.Close() })
	s.write(openflow.AppendSubscribe(openflow.Hello(openflow.Version).Bytes()))
	s.start(s.read)
	s.start(func() error { s.pong(); return nil })
	s.start(func() error { s.ping(timeout); return nil })
	s.start(func() error { s.watch("ovs-vswitchd", conn, &s.heard, timeout); return nil })
	return s, nil
}

// start runs a job that the connection cannot do without. A panic in it ends
// the connection, and not the daemon.
func (s *Switch) start(job func() error) {
	s.running.Go(func() { s.fail(contain.Call(job)) })
}

// Close ends the connection and leaves the rules in place.
func (s *Switch) Close() {
	s.fail(net.ErrClosed)
	s.running.Wait()
}

// Done is closed when the connection has ended.
func (s *Switch) Done() <-chan struct{} { return s.ctx.Done() }

// Err says why the connection ended, and is nil until then.
func (s *Switch) Err() error { return context.Cause(s.ctx) }

// Packets delivers what rules send to the agent.
func (s *Switch) Packets() <-chan Packet { return s.packets }

// Expired delivers the keys of rules whose time ran out.
func (s *Switch) Expired() <-chan rule.Key { return s.expired }

// Damaged signals that someone deleted a rule or a port. Reconcile and
// Bridge.Ensure repair that.
func (s *Switch) Damaged() <-chan struct{} { return s.damaged }

// Send applies actions to a frame, as if it had come in on a port, or from the
// agent if that is zero.
func (s *Switch) Send(in rule.Port, frame []byte, actions ...rule.Action) error {
	msg, err := openflow.AppendPacketOut(nil, in, actions, frame)
	if err != nil {
		return err
	}
	s.write(msg)
	return s.Err()
}

// write needs no lock: a connection does not mix the bytes of two writes.
func (s *Switch) write(b []byte) {
	if _, err := s.conn.Write(b); err != nil {
		s.fail(fmt.Errorf("writing to ovs-vswitchd: %w", err))
	}
}

func (s *Switch) read() error {
	in := bufio.NewReader(s.conn)
	for {
		m, err := openflow.Read(in)
		if err != nil {
			return fmt.Errorf("ovs-vswitchd hung up: %w", err)
		}
		s.heard.Store(true)
		if err := s.receive(m); err != nil {
			return err
		}
	}
}

func (s *Switch) receive(m openflow.Message) error {
	switch m.Type {
	case openflow.TypeHello:
		if !m.Offers(openflow.Version) {
			_, _ = s.conn.Write(m.Incompatible(openflow.Version, "olsdn needs OpenFlow 1.4").Bytes()) // it may have hung up already
			return errors.New("the bridge does not speak OpenFlow 1.4; see its column protocols")
		}
	case openflow.TypeEchoRequest:
		offer(s.echoes, m)
	case openflow.TypePacketIn:
		p, err := openflow.ParsePacketIn(m.Body)
		if err != nil {
			return err
		}
		packetsFull.If(len(s.packets)*len(p.Frame) >= packetBytes || !offer(s.packets, p))
	case openflow.TypeFlowRemoved:
		r, err := openflow.ParseFlowRemoved(m.Body)
		if err != nil {
			return err
		}
		if !r.Foreign {
			s.removed(r)
			offer(s.removals, r)
		}
	case openflow.TypePortStatus:
		if m.PortDeleted() {
			offer(s.damaged, struct{}{})
		}
	case openflow.TypeError, openflow.TypeDumpReply, openflow.TypeBundleControl:
		s.answer(m)
	}
	return nil
}

// offer sends v unless the channel is full.
func offer[T any](c chan T, v T) bool {
	select {
	case c <- v:
		return true
	default:
		return false
	}
}
