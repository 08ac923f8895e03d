package store

import (
	"context"
	"net"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// transport is Raft's own, over the members' connections.
type transport struct {
	*raft.NetworkTransport
	streams *streams
	calls   chan raft.RPC
}

func newTransport(n *node) *transport {
	t := &transport{streams: &streams{n, make(chan net.Conn)}, calls: make(chan raft.RPC)}
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: t.streams, Logger: hclog.NewNullLogger(), MaxPool: 2, MaxRPCsInFlight: 1,
	})
	n.running.Go(func() {
		for {
			select {
			case call := <-t.NetworkTransport.Consumer():
				t.deliver(call)
			case <-n.ctx.Done():
				return
			}
		}
	})
	return t
}

func (t *transport) Consumer() <-chan raft.RPC { return t.calls }

func (t *transport) deliver(call raft.RPC) {
	select {
	case t.calls <- call:
	case <-t.streams.ctx.Done():
	}
}

// campaign starts an election now, as a leader does that hands over. Without it a
// cluster would sit out a timeout that is meant for silence, when it knows the leader dead.
func (t *transport) campaign() {
	t.deliver(raft.RPC{
		Command:  &raft.TimeoutNowRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}},
		RespChan: make(chan raft.RPCResponse, 1),
	})
}

// lastEntry reads what Raft tells only as text.
func lastEntry(r *raft.Raft) (term, index uint64) {
	stats := r.Stats()
	number := func(key string) uint64 {
		n, _ := strconv.ParseUint(stats[key], 10, 64)
		return n
	}
	return max(number("last_log_term"), number("last_snapshot_term")), r.LastIndex()
}

// streams is a raft.StreamLayer.
type streams struct {
	*node
	accepted chan net.Conn
}

func (s *streams) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	l, err := s.call(s.ctx, memberAt(address), request{Kind: kindRaft})
	if err != nil {
		return nil, err
	}
	return &patientConn{Conn: l, patience: s.Patience}, nil
}

// serve lends Raft a connection until it closes that.
func (s *streams) serve(ctx context.Context, l *line) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	_ = l.SetDeadline(time.Time{}) // it may lie idle in the other's pool
	select {
	case s.accepted <- lentConn{l, stop}:
		<-ctx.Done()
	case <-ctx.Done():
	}
}

func (s *streams) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (*streams) Close() error     { return nil }
func (s *streams) Addr() net.Addr { return &net.UnixAddr{Name: s.id} }

type lentConn struct {
	net.Conn
	giveBack func()
}

func (c lentConn) Close() error { c.giveBack(); return nil }

// patientConn fails when it stalls, but leaves a large entry time for a slow path.
// A new connection then does better than TCP's ever longer waits.
type patientConn struct {
	net.Conn
	patience time.Duration
	unheard  int // bytes written since the last answer
}

// slowestRate is in bytes a second.
const slowestRate = 32 << 10

func (c *patientConn) allow() {
	_ = c.SetDeadline(time.Now().Add(c.patience + time.Duration(c.unheard)*time.Second/slowestRate)) // the next call reports a closed connection
}

func (c *patientConn) Write(data []byte) (int, error) {
	c.unheard += len(data)
	c.allow()
	return c.Conn.Write(data)
}

func (c *patientConn) Read(data []byte) (int, error) {
	c.allow()
	c.unheard = 0
	return c.Conn.Read(data)
}
