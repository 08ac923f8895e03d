package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
)

// ALPN names the members' protocol on the agents' port.
const ALPN = "olsdn-cluster"

const (
	maxRequest = 64 << 10
	// maxCommand has room for all content, and for deleting as much.
	maxCommand = 4 * maxContent
)

// A connection begins with a request, which says what it is for.
const (
	kindDescribe = "describe" // the one that a stranger to the cluster may make
	kindRaft     = "raft"
	kindWatch    = "watch"
	kindWrite    = "write"
	kindAdd      = "add"
	kindRemove   = "remove"
)

type request struct {
	Version int    `json:"version"`
	Kind    string `json:"kind"`
	Cluster string `json:"cluster,omitempty"`
	To      string `json:"to,omitempty"`
	// Member is to be added or removed. Via is where it reached the leader.
	Member Member         `json:"member,omitzero"`
	Via    netip.AddrPort `json:"via,omitzero"`
}

type reply struct {
	Error *rest.Error `json:"error,omitempty"`
	// Stranger says that the member asked for is not here.
	Stranger bool    `json:"stranger,omitempty"`
	Status   status  `json:"status,omitzero"`
	Roster   *roster `json:"roster,omitempty"`
	// Index is an entry of the log that the caller should wait for.
	Index   uint64 `json:"index,omitempty"`
	Cluster string `json:"cluster,omitempty"`
	Leader  Member `json:"leader,omitzero"`
	Self    string `json:"self,omitempty"`
}

var errStranger = errors.New("the controller there is no longer that member")

// line carries frames: a big-endian 32-bit length, then that much JSON.
type line struct {
	net.Conn
	release func() bool
}

func newLine(ctx context.Context, conn net.Conn) *line {
	return &line{conn, context.AfterFunc(ctx, func() { conn.Close() })}
}

func (l *line) Close() error {
	l.release()
	return l.Conn.Close()
}

func (l *line) send(message any, within time.Duration) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	_ = l.SetWriteDeadline(time.Now().Add(within)) // the write reports a closed connection
	_, err = l.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...))
	return err
}

func (l *line) receive(message any, limit uint32, within time.Duration) error {
	_ = l.SetReadDeadline(time.Now().Add(within)) // the read reports a closed connection
	var size uint32
	if err := binary.Read(l, binary.BigEndian, &size); err != nil {
		return err
	} else if size > limit {
		return fmt.Errorf("a message of %d bytes is too long", size)
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(l, body); err != nil {
		return err
	}
	return json.Unmarshal(body, message)
}

func (l *line) reply(within time.Duration) (r reply, err error) {
	switch err := l.receive(&r, maxRequest, within); {
	case err != nil:
		return r, err
	case r.Stranger:
		return r, errStranger
	case r.Error != nil:
		return r, r.Error
	}
	return r, nil
}

func (l *line) answer(r reply, err error, within time.Duration) error {
	if err != nil {
		r.Error = &rest.Error{Code: rest.Unavailable, Message: err.Error()}
		if known, is := errors.AsType[*rest.Error](err); is {
			r.Error.Code = known.Code
		}
	}
	return cmp.Or(l.send(r, within), err)
}

// open dials and makes a request. The line ends with ctx.
func (c Config) open(ctx context.Context, addr netip.AddrPort, r request) (*line, error) {
	if !addr.IsValid() {
		return nil, errors.New("it has no address yet")
	}
	dialling, stop := context.WithTimeout(ctx, c.Patience)
	defer stop()
	conn, err := c.Dial(dialling, addr)
	if err != nil {
		return nil, err
	}
	l := newLine(ctx, conn)
	r.Version = formatVersion
	if err := l.send(r, c.Patience); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (n *node) call(ctx context.Context, to Member, r request) (*line, error) {
	r.Cluster, r.To = n.cluster, to.ID
	return n.open(ctx, to.Address, r)
}

// ask makes a request that has one reply.
func (n *node) ask(ctx context.Context, to Member, r request) (reply, error) {
	line, err := n.call(ctx, to, r)
	if err != nil {
		return reply{}, err
	}
	defer line.Close()
	return line.reply(n.longest())
}

// longest is the most that a change may take, an election included.
func (c Config) longest() time.Duration { return 6 * c.Patience }

// Serve answers another controller, whose certificate the caller has checked. It closes conn.
func (s *Store) Serve(ctx context.Context, conn net.Conn) {
	l := newLine(ctx, conn)
	defer l.Close()
	var r request
	if s.current() == nil || l.receive(&r, maxRequest, s.cfg.Patience) != nil {
		return
	}
	n := s.addressed(r)
	switch {
	case r.Version != formatVersion:
		_ = l.answer(reply{}, rest.Conflict.Errorf("controller %q speaks version %d of the cluster's protocol, not %d",
			s.cfg.Name, formatVersion, r.Version), s.cfg.Patience)
	case n == nil && r.Kind != kindRaft:
		_ = l.send(reply{Stranger: true}, s.cfg.Patience)
	case n != nil:
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		defer context.AfterFunc(n.ctx, func() { stop(); conn.Close() })()
		n.serve(ctx, l, r)
	}
}

// Refuse is Serve for a controller that is to be in no cluster: it tells the other why.
func (s *Store) Refuse(ctx context.Context, conn net.Conn, reason error) {
	l := newLine(ctx, conn)
	defer l.Close()
	if l.receive(new(request), maxRequest, defaultPatience) == nil {
		_ = l.answer(reply{}, reason, defaultPatience) // the caller notices
	}
}

func (s *Store) addressed(r request) *node {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range []*node{s.node, s.joining} {
		if n != nil && (r.Kind == kindDescribe || r.Cluster == n.cluster && r.To == n.id) {
			return n
		}
	}
	return nil
}

func (n *node) serve(ctx context.Context, l *line, r request) {
	var answer reply
	var err error
	switch r.Kind {
	case kindRaft:
		n.transport.streams.serve(ctx, l)
		return
	case kindWatch:
		n.tell(ctx, l)
		return
	case kindWrite:
		n.serveWrite(ctx, l)
		return
	case kindDescribe:
		answer.Cluster, answer.Self = n.cluster, n.id
		answer.Leader, err = n.findLeader(ctx)
	case kindAdd:
		answer.Index, err = n.add(ctx, r.Member, r.Via)
	case kindRemove:
		answer.Index, err = n.remove(ctx, r.Member)
	default:
		err = rest.BadRequest.Errorf("unknown request %.40q", r.Kind)
	}
	_ = l.answer(answer, err, n.Patience) // the caller notices
}
