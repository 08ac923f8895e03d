package lab

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	// PingInterval is the time between a Pinger's requests.
	PingInterval = 10 * time.Millisecond
	// pingGrace is how long Stop waits for the last replies.
	pingGrace = time.Second
)

// echo is an ICMP socket that speaks to one address under one identifier.
type echo struct {
	conn    net.PacketConn
	to      netip.Addr
	id      int
	request icmp.Type

	// A request counts as answered when listener gets a message of type answer.
	listener net.PacketConn
	answer   icmp.Type
}

func (n *Node) openEcho(to netip.Addr) (*echo, error) {
	e := &echo{to: to, id: rand.IntN(1 << 16), request: ipv4.ICMPTypeEcho, answer: ipv4.ICMPTypeEchoReply}
	network := "ip4:1"
	if to.Is6() {
		network, e.request, e.answer = "ip6:58", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	conn, err := n.ListenPacket(network, "")
	e.conn, e.listener = conn, conn
	return e, err
}

func (e *echo) close() error {
	e.listener.Close()
	return e.conn.Close()
}

func (e *echo) send(seq int) error {
	request := icmp.Message{Type: e.request, Body: &icmp.Echo{ID: e.id, Seq: seq & 0xffff, Data: make([]byte, 56)}}
	packet, err := request.Marshal(nil)
	if err != nil {
		return err
	}
	// Packets that wait for a dead neighbour can fill the socket.
	if err := e.conn.SetWriteDeadline(time.Now().Add(time.Second)); err != nil {
		return err
	}
	_, err = e.conn.WriteTo(packet, &net.IPAddr{IP: e.to.AsSlice()})
	return err
}

// receive returns the sequence number of the next answer. ICMP errors do not end it.
func (e *echo) receive() (int, error) {
	buffer := make([]byte, 256)
	for {
		size, _, err := e.listener.ReadFrom(buffer)
		if err != nil {
			return 0, err
		}
		reply, err := icmp.ParseMessage(e.answer.Protocol(), buffer[:size])
		if err != nil || reply.Type != e.answer {
			continue
		}
		if body, ok := reply.Body.(*icmp.Echo); ok && body.ID == e.id {
			return body.Seq, nil
		}
	}
}

// Reach returns nil if one ping is answered within a second.
func (n *Node) Reach(to netip.Addr) error {
	e, err := n.openEcho(to)
	if err != nil {
		return err
	}
	defer e.conn.Close()
	if err = e.conn.SetReadDeadline(time.Now().Add(time.Second)); err == nil {
		err = e.send(0)
	}
	if err == nil {
		_, err = e.receive()
	}
	if err != nil {
		return fmt.Errorf("%s cannot ping %v: %w", n.Name, to, err)
	}
	return nil
}

// Pinger pings a hundred times a second until it is stopped.
type Pinger struct {
	echo    *echo
	once    sync.Once
	stop    chan struct{}
	stopped chan struct{}

	mu     sync.Mutex
	probes []probe
}

type probe struct {
	sent    time.Time
	replies int
}

// PingResult is what a Pinger saw.
type PingResult struct {
	Sent, Lost, Duplicates int
	// LongestOutage runs from the first of a row of unanswered requests to the next answered one.
	LongestOutage time.Duration
	// Downtime adds up all outages. Unlike Lost, it holds when a busy machine sends fewer requests.
	Downtime time.Duration
}

func (r PingResult) String() string {
	return fmt.Sprintf("%d sent, %d lost, %d duplicates, longest outage %v", r.Sent, r.Lost, r.Duplicates, r.LongestOutage.Round(time.Millisecond))
}

// Ping starts a Pinger. A request that finds no route counts as lost.
func (n *Node) Ping(to netip.Addr) (*Pinger, error) {
	e, err := n.openEcho(to)
	if err != nil {
		return nil, err
	}
	return n.startPinger(e), nil
}

// PingOneWay starts a Pinger that counts a request as answered when it arrives.
func (n *Node) PingOneWay(to *Node) (*Pinger, error) {
	e, err := n.openEcho(to.Addr)
	if err != nil {
		return nil, err
	}
	far, err := to.openEcho(n.Addr)
	if err != nil {
		e.close()
		return nil, err
	}
	e.listener, e.answer = far.conn, e.request
	return n.startPinger(e), nil
}

func (n *Node) startPinger(e *echo) *Pinger {
	p := &Pinger{echo: e, stop: make(chan struct{}), stopped: make(chan struct{})}
	n.lab.closeLater(closerFunc(func() error {
		p.halt()
		return e.close()
	}))
	go p.sendAll()
	go p.receiveAll()
	return p
}

func (p *Pinger) sendAll() {
	defer close(p.stopped)
	tick := time.NewTicker(PingInterval)
	defer tick.Stop()
	for seq := 0; ; seq++ {
		p.mu.Lock()
		p.probes = append(p.probes, probe{sent: time.Now()})
		p.mu.Unlock()
		_ = p.echo.send(seq) // counted as lost
		select {
		case <-p.stop:
			return
		case <-tick.C:
		}
	}
}

func (p *Pinger) receiveAll() {
	for {
		seq, err := p.echo.receive()
		if err != nil {
			return
		}
		p.mu.Lock()
		// Sequence numbers wrap: take the latest request that had this one.
		last := len(p.probes) - 1
		if i := last - int(uint16(last-seq)); i >= 0 {
			p.probes[i].replies++
		}
		p.mu.Unlock()
	}
}

func (p *Pinger) halt() {
	p.once.Do(func() { close(p.stop) })
	<-p.stopped
}

// Steady returns nil if the last count requests, all sent after since, were
// answered. Requests newer than the last reply may be in flight, and up to 20 are excused.
func (p *Pinger) Steady(since time.Time, count int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := len(p.probes) - 1
	for i >= 0 && i > len(p.probes)-20 && p.probes[i].replies == 0 {
		i--
	}
	run := 0
	for ; i >= 0 && run < count && p.probes[i].replies > 0 && p.probes[i].sent.After(since); i-- {
		run++
	}
	if run < count {
		return fmt.Errorf("only the last %d pings to %v were answered, not %d", run, p.echo.to, count)
	}
	return nil
}

// Stop ends the pinging, waits for replies in flight, and sums up.
func (p *Pinger) Stop() PingResult {
	p.halt()
	end := time.Now()
	for time.Since(end) < pingGrace && !p.lastAnswered() {
		time.Sleep(PingInterval)
	}
	time.Sleep(2 * PingInterval) // for a duplicate, or a reply that was overtaken
	p.echo.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	return summarise(p.probes, end)
}

func (p *Pinger) lastAnswered() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.probes[len(p.probes)-1].replies > 0
}

func summarise(probes []probe, end time.Time) PingResult {
	result := PingResult{Sent: len(probes)}
	first := 0 // of the present row of losses
	for i, probe := range probes {
		if probe.replies > 0 {
			result.Duplicates += probe.replies - 1
			first = i + 1
			continue
		}
		result.Lost++
		until := end
		if i+1 < len(probes) {
			until = probes[i+1].sent
		}
		result.Downtime += until.Sub(probe.sent)
		result.LongestOutage = max(result.LongestOutage, until.Sub(probes[first].sent))
	}
	return result
}
