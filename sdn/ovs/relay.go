package ovs

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

const (
	// relayEcho is how often a relayed controller is asked for a sign of life.
	relayEcho = 500 * time.Millisecond
	// relayPatience is how long its connection may be silent or stuck.
	relayPatience = 10 * time.Second
	// warmUp is how many echoes it answers before it counts as alive. That
	// gives its application time to write the first rules.
	warmUp = 2
)

// relay joins a controller to a bridge's management socket. Open vSwitch could
// dial the controller itself, but takes ten seconds to notice one that hangs,
// tells its database later still, and has one certificate for all its bridges.
type relay struct {
	controller, bridge net.Conn
	alive              func()
	greeted            atomic.Bool // the controller has the switch's features
}

// Relay lets an OpenFlow 1.3 controller run the bridge until either fails or
// ctx ends, and says why. It calls alive at each sign of the controller's life.
func (b Bridge) Relay(ctx context.Context, controller net.Conn, alive func()) error {
	defer controller.Close()
	bridge, err := b.dial(ctx, b.Name+".mgmt")
	if err != nil {
		return fmt.Errorf("reaching the bridge %s: %w", b.Name, err)
	}
	r := &relay{controller: controller, bridge: bridge, alive: alive}
	ctx, fail := context.WithCancelCause(ctx)
	var running sync.WaitGroup
	running.Go(func() { fail(contain.Call(r.down)) })
	running.Go(func() { fail(contain.Call(r.up)) })
	running.Go(func() { fail(contain.Call(func() error { return r.ping(ctx) })) })
	<-ctx.Done()
	bridge.Close()
	controller.Close()
	running.Wait()
	return context.Cause(ctx)
}

// down carries the controller's messages. The switch ignores the answers to our echoes.
func (r *relay) down() error {
	in := bufio.NewReader(r.controller)
	for answers, first := 0, true; ; first = false {
		_ = r.controller.SetReadDeadline(time.Now().Add(relayPatience)) // a closed connection fails the read
		m, err := openflow.Read(in)
		if err != nil {
			return fmt.Errorf("reading from the controller: %w", err)
		}
		switch {
		case first && (m.Type != openflow.TypeHello || m.Version < openflow.Version13):
			return errors.New("the controller does not speak OpenFlow 1.3")
		case m.Type == openflow.TypeSetConfig:
			m = m.Subscribed()
		case m.Type == openflow.TypeEchoReply:
			answers = min(answers+1, warmUp)
		}
		out := m.Bytes()
		if first {
			subscribe := openflow.AppendSubscribe(nil)
			subscribe[0] = openflow.Version13
			out = append(out, subscribe...)
		}
		if _, err := r.bridge.Write(out); err != nil {
			return fmt.Errorf("writing to the controller's bridge: %w", err)
		}
		if answers == warmUp {
			r.alive()
		}
	}
}

func (r *relay) up() error {
	in := bufio.NewReader(r.bridge)
	for {
		m, err := openflow.Read(in)
		if err != nil {
			return fmt.Errorf("the controller's bridge hung up: %w", err)
		}
		if m.Type == openflow.TypePortStatus && m.PortDeleted() {
			return errors.New("a port of the controller's bridge was deleted")
		}
		if err := r.tell(m); err != nil {
			return err
		}
		if m.Type == openflow.TypeFeaturesReply {
			r.greeted.Store(true)
		}
	}
}

func (r *relay) ping(ctx context.Context) error {
	tick := time.NewTicker(relayEcho)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
		if r.greeted.Load() {
			if err := r.tell(openflow.Message{Version: openflow.Version13, Type: openflow.TypeEchoRequest}); err != nil {
				return err
			}
		}
	}
}

// tell needs no lock: a connection does not mix the bytes of two writes.
func (r *relay) tell(m openflow.Message) error {
	_ = r.controller.SetWriteDeadline(time.Now().Add(relayPatience)) // a closed connection fails the write
	if _, err := r.controller.Write(m.Bytes()); err != nil {
		return fmt.Errorf("writing to the controller: %w", err)
	}
	return nil
}
