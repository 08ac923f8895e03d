package labtest

import (
	"encoding/json"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
)

// OLSRPort is the UDP port of OLSR.
const OLSRPort = 698

// JSONInfoConf returns the olsrd.conf text that loads jsoninfo in a router of that kind.
func JSONInfoConf(t testing.TB, kind lab.Kind, ipv6 bool) string {
	t.Helper()
	library, accept := "olsrd_jsoninfo.so", "127.0.0.1"
	if kind == lab.Olsrd {
		library = OlsrdPlugin(t, "jsoninfo")
	}
	if ipv6 {
		accept = "::1"
	}
	return fmt.Sprintf("LoadPlugin %q {\nPlParam \"accept\" %q\nPlParam \"cachetimeout\" \"0\"\n}\n", library, accept)
}

// JSONInfo sends a request such as "/links" to a router's jsoninfo, and decodes the answer.
func JSONInfo(n *lab.Node, request string, answer any) error {
	address := "127.0.0.1:9090"
	if n.Addr.Is6() {
		address = "[::1]:9090"
	}
	conn, err := n.Dial("tcp", address)
	if err != nil {
		return fmt.Errorf("%s: %w", n.Name, err)
	}
	defer conn.Close()
	if err = conn.SetDeadline(time.Now().Add(Patience)); err == nil {
		_, err = io.WriteString(conn, request+"\n")
	}
	if err == nil {
		err = json.NewDecoder(conn).Decode(answer)
	}
	if err != nil {
		return fmt.Errorf("%s: %s: %w", n.Name, request, err)
	}
	return nil
}

// Counters are some of what olsdnd's jsoninfo gives for /counters.
type Counters struct {
	Malformed, LinksDeclaredDead int
}

// ReadCounters asks a router that runs olsdnd with jsoninfo.
func ReadCounters(t testing.TB, n *lab.Node) Counters {
	t.Helper()
	var answer struct{ Counters *Counters }
	Must(t, JSONInfo(n, "/counters", &answer))
	if answer.Counters == nil {
		t.Fatalf("%s has no counters", n.Name)
	}
	return *answer.Counters
}

// SentOLSR picks the OLSR packets that the capturing node sent.
func SentOLSR(packets []lab.Packet) (sent []lab.Packet) {
	for _, p := range packets {
		if d, ok := p.UDP(); ok && p.Out && d.Dst.Port() == OLSRPort {
			sent = append(sent, p)
		}
	}
	return sent
}
