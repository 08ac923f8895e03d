package ovs

import (
	"bytes"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// relayed sends bytes as a controller and hangs up. It returns what the bridge got.
func relayed(t *testing.T, sent []byte) (got []byte, signs int, err error) {
	t.Helper()
	b := Bridge{Name: "b", Dir: t.TempDir()}
	listener, err := net.Listen("unix", filepath.Join(b.Dir, "b.mgmt"))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	ours, theirs := net.Pipe()
	go func() {
		_, _ = theirs.Write(sent) // the relay may hang up first
		theirs.Close()
	}()
	why := b.Relay(t.Context(), ours, func() { signs++ })
	bridge, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer bridge.Close()
	var all bytes.Buffer
	if _, err := all.ReadFrom(bridge); err != nil {
		t.Fatal(err)
	}
	return all.Bytes(), signs, why
}

func message13(kind openflow.Type, body ...byte) []byte {
	return openflow.Message{Version: openflow.Version13, Type: kind, Body: body}.Bytes()
}

func TestRelayKeepsTheControllerSubscribed(t *testing.T) {
	hello, echo := message13(openflow.TypeHello), message13(openflow.TypeEchoReply)
	whole, none := message13(openflow.TypeSetConfig, 0, 0, 0xff, 0xff), message13(openflow.TypeSetConfig, 0, 0, 0, 0)
	got, signs, _ := relayed(t, bytes.Join([][]byte{hello, none, echo, echo}, nil))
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
		if got, signs, err := relayed(t, []byte(sent)); len(got)+signs > 0 || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: the bridge got %x, and the relay ended with %v", sent, got, err)
		}
	}
}

type faultyConn struct{ net.Conn }

func (faultyConn) Read([]byte) (int, error) { panic("in a parser") }

func TestPanicInARelayEndsOnlyTheRelay(t *testing.T) {
	b := Bridge{Name: "b", Dir: t.TempDir()}
	listener, err := net.Listen("unix", filepath.Join(b.Dir, "b.mgmt"))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	ours, _ := net.Pipe()
	if err := b.Relay(t.Context(), faultyConn{ours}, func() {}); !strings.Contains(err.Error(), "in a parser") {
		t.Errorf("the relay ended with %v", err)
	}
}
