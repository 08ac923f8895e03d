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
	in                 *bufio.Reader // of controller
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
	r := &relay{controller: controller, bridge: bridge, in: bufio.NewReader(controller), alive: alive}
	ctx, fail := context.WithCancelCause(ctx)
	var running sync.WaitGroup
	start := func(job func() error) { running.Go(func() { fail(contain.Call(job)) }) }
	start(func() error {
		if err := r.greet(); err != nil {
			return err
		}
		start(r.up)
		start(func() error { return r.ping(ctx) })
		return r.down()
	})
	<-ctx.Done()
	bridge.Close()
	controller.Close()
	running.Wait()
	return context.Cause(ctx)
}

// greet agrees on the version with each side. Neither sees the other's hello.
func (r *relay) greet() error {
	hello := openflow.Hello(openflow.Version13)
	if err := r.tell(hello); err != nil {
		return err
	}
	m, err := r.hear()
	if err != nil {
		return err
	}
	if !m.Offers(openflow.Version13) {
		_ = r.tell(m.Incompatible(openflow.Version13, "olsdn needs OpenFlow 1.3")) // it may have hung up already
		return errors.New("the controller does not speak OpenFlow 1.3")
	}
	subscribe := openflow.AppendSubscribe(nil)
	subscribe[0] = openflow.Version13
	return r.pass(append(hello.Bytes(), subscribe...))
}

func (r *relay) hear() (openflow.Message, error) {
	_ = r.controller.SetReadDeadline(time.Now().Add(relayPatience)) // a closed connection fails the read
	m, err := openflow.Read(r.in)
	if err != nil {
		return m, fmt.Errorf("reading from the controller: %w", err)
	}
	return m, nil
}

func (r *relay) pass(b []byte) error {
	if _, err := r.bridge.Write(b); err != nil {
		return fmt.Errorf("writing to the controller's bridge: %w", err)
	}
	return nil
}

// down carries the controller's messages. The switch ignores the answers to our echoes.
func (r *relay) down() error {
	for answers := 0; ; {
		m, err := r.hear()
		if err != nil {
			return err
		}
		switch m.Type {
		case openflow.TypeSetConfig:
			m = m.Subscribed()
		case openflow.TypeEchoReply:
			answers = min(answers+1, warmUp)
		}
		if err := r.pass(m.Bytes()); err != nil {
			return err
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
		if m.Type == openflow.TypeHello {
			if !m.Offers(openflow.Version13) {
				return errors.New("the controller's bridge does not speak OpenFlow 1.3; see its column protocols")
			}
			continue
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
