package probe

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/config"
)

func answeredWith(answer string) error {
	conn := struct {
		io.Reader
		io.Writer
	}{strings.NewReader(answer), io.Discard}
	return get(conn, config.Target{Path: "/"})
}

func TestOnlySuccessCountsInHTTP(t *testing.T) {
	for answer, want := range map[string]bool{
		"HTTP/1.1 200 OK\r\n": true, "HTTP/1.0 204\r\n": true,
		"HTTP/1.1 302 Found\r\n": false, "HTTP/1.1 511 Log in\r\n": false, "SSH-2.0-dropbear\r\n": false, "HTTP/1.1 2": false, "": false,
	} {
		if err := answeredWith(answer); (err == nil) != want {
			t.Errorf("%q gives %v", answer, err)
		}
	}
}

func FuzzStatus(f *testing.F) {
	f.Add([]byte("HTTP/1.1 200 OK\r\n"))
	f.Fuzz(func(t *testing.T, answer []byte) {
		if answeredWith(string(answer)) == nil && !bytes.Contains(answer, []byte(" 2")) {
			t.Errorf("%q counts as an answer", answer)
		}
	})
}
