package ovs

import (
	"math"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// Section numbers are those of OpenFlow 1.4.0.

// playedBridge returns a bridge whose management socket is the test's.
func playedBridge(t *testing.T) (Bridge, net.Listener) {
	t.Helper()
	b := Bridge{Name: "b", Dir: t.TempDir()}
	listener, err := net.Listen("unix", filepath.Join(b.Dir, "b.mgmt"))
	labtest.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	return b, listener
}

// scripted connects to a switch that the test plays.
func scripted(t *testing.T) (*Switch, net.Conn) {
	t.Helper()
	b, listener := playedBridge(t)
	s, err := b.Connect(t.Context(), time.Hour)
	labtest.Must(t, err)
	t.Cleanup(s.Close)
	conn, err := listener.Accept()
	labtest.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	labtest.Must(t, conn.SetDeadline(time.Now().Add(patience)))
	return s, conn
}

func readUntil(t *testing.T, conn net.Conn, kind openflow.Type) openflow.Message {
	t.Helper()
	for {
		m, err := openflow.Read(conn)
		labtest.Must(t, err)
		if m.Type == kind {
			return m
		}
	}
}

func say(t *testing.T, conn net.Conn, kind openflow.Type, xid uint32, body ...byte) {
	t.Helper()
	_, err := conn.Write(openflow.AppendPlain(nil, kind, xid, body))
	labtest.Must(t, err)
}

// Section 6.2.
func TestEchoIsAnsweredAlsoDuringALongWrite(t *testing.T) {
	s, conn := scripted(t)
	go func() { _ = s.Apply(make(rule.Batch, 20000)) }() // more than the socket takes
	readUntil(t, conn, openflow.TypeBundleControl)
	say(t, conn, openflow.TypeEchoRequest, 7, 'x')
	say(t, conn, openflow.TypePortStatus, 0, 1)
	await(t, s.Damaged(), "word of the port")
	if m := readUntil(t, conn, openflow.TypeEchoReply); m.XID != 7 || string(m.Body) != "x" {
		t.Errorf("the answer is %+v", m)
	}
}

// Section 6.3.1. The hello's own version is the highest, so only the bitmap tells.
func TestBridgeWithOnlyALaterVersionIsRefused(t *testing.T) {
	s, conn := scripted(t)
	_, err := conn.Write(openflow.Hello(openflow.Version + 1).Bytes())
	labtest.Must(t, err)
	readUntil(t, conn, openflow.TypeError)
	if await(t, s.Done(), "end of the connection"); !strings.Contains(s.Err().Error(), "does not speak OpenFlow 1.4") {
		t.Errorf("the cause is %v", s.Err())
	}
}

// Section 7.3.9.6.
func TestRefusedRuleIsNamedAlsoWhereXIDsWrap(t *testing.T) {
	_, b := start(t)
	s := connect(t, b, patience)
	s.mu.Lock()
	s.xid = math.MaxUint32 - 1
	s.mu.Unlock()
	good, backwards := rule.Change{}, rule.Change{Rule: rule.Rule{Key: rule.Key{Table: 3, Priority: 8}, Goto: 1}}
	for _, changes := range []rule.Batch{{backwards, good}, {good, backwards}} {
		if err := s.Apply(changes); err == nil || !strings.Contains(err.Error(), "priority 8 in table 3") {
			t.Errorf("got %v", err)
		}
	}
	labtest.Must(t, s.Apply(rule.Batch{good}))
}
