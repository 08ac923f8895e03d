package ovs

import (
	"bytes"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// relayed sends bytes as a controller and hangs up. It returns what the bridge got, and what the controller was told.
func relayed(t *testing.T, sent []byte) (got, told []byte, signs int, err error) {
	t.Helper()
	b, listener := playedBridge(t)
	ours, _ := net.Pipe()
	var answers bytes.Buffer
	why := b.Relay(t.Context(), scriptedConn{ours, bytes.NewReader(sent), &answers}, func() { signs++ })
	bridge, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer bridge.Close()
	var all bytes.Buffer
	if _, err := all.ReadFrom(bridge); err != nil {
		t.Fatal(err)
	}
	return all.Bytes(), answers.Bytes(), signs, why
}

type scriptedConn struct {
	net.Conn
	in  io.Reader
	out io.Writer
}

func (c scriptedConn) Read(b []byte) (int, error)  { return c.in.Read(b) }
func (c scriptedConn) Write(b []byte) (int, error) { return c.out.Write(b) }

func message13(kind openflow.Type, body ...byte) []byte {
	return openflow.Message{Version: openflow.Version13, Type: kind, Body: body}.Bytes()
}

func TestRelayKeepsTheControllerSubscribed(t *testing.T) {
	hello, echo := openflow.Hello(openflow.Version13).Bytes(), message13(openflow.TypeEchoReply)
	whole, none := message13(openflow.TypeSetConfig, 0, 0, 0xff, 0xff), message13(openflow.TypeSetConfig, 0, 0, 0, 0)
	got, _, signs, _ := relayed(t, bytes.Join([][]byte{hello, none, echo, echo}, nil))
	if want := bytes.Join([][]byte{hello, whole, whole, echo, echo}, nil); !bytes.Equal(got, want) || signs != 1 {
		t.Errorf("the bridge got %x after %d signs of life, want %x after one", got, signs, want)
	}
}

func TestRelayRefusesOtherProtocols(t *testing.T) {
	for sent, want := range map[string]string{
		"\x01\x00\x00\x08\x00\x00\x00\x01": "does not speak OpenFlow 1.3",
		"\x04\x00\x00\x02\x00\x00\x00\x01": "malformed",
		"HTTP/1.1 400 Bad Request\r\n\r\n": "reading from the controller",
	} {
		if got, _, signs, err := relayed(t, []byte(sent)); len(got)+signs > 0 || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: the bridge got %x, and the relay ended with %v", sent, got, err)
		}
	}
}

// OpenFlow 1.4.0, section 6.3.1.
func TestRelayTellsAControllerWhyItIsRefused(t *testing.T) {
	for version, hello := range map[uint8]openflow.Message{1: {Version: 1}, openflow.Version13: openflow.Hello(6)} {
		got, told, _, err := relayed(t, hello.Bytes())
		refusal := openflow.Message{Version: version, Type: openflow.TypeError, Body: []byte("\x00\x00\x00\x00olsdn needs OpenFlow 1.3")}
		if want := append(openflow.Hello(openflow.Version13).Bytes(), refusal.Bytes()...); !bytes.Equal(told, want) || len(got) > 0 {
			t.Errorf("%+v was answered with %q, and the relay ended with %v", hello, told, err)
		}
	}
}

type faultyReader struct{}

func (faultyReader) Read([]byte) (int, error) { panic("in a parser") }

func TestPanicInARelayEndsOnlyTheRelay(t *testing.T) {
	b, _ := playedBridge(t)
	ours, _ := net.Pipe()
	if err := b.Relay(t.Context(), scriptedConn{ours, faultyReader{}, io.Discard}, func() {}); !strings.Contains(err.Error(), "in a parser") {
		t.Errorf("the relay ended with %v", err)
	}
}
