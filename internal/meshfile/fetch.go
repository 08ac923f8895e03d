package meshfile

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/textfile"
)

// fetchTimeout allows for a slow router at the far end of a mesh.
const fetchTimeout = 30 * time.Second

// Ask reads the mesh from the jsoninfo plugin at host:port. It does not use
// HTTP, since old versions answer that with no header.
func Ask(ctx context.Context, address string) (*Mesh, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w\nIs jsoninfo loaded there, and does it accept this host?", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	if _, err := io.WriteString(conn, "/topology/hna/config\n"); err != nil {
		return nil, err
	}
	return readAnswer(address, conn)
}

// Get reads the mesh from a URL.
func Get(ctx context.Context, url string) (*Mesh, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: the answer is %d %s", request.URL.Redacted(), response.StatusCode, http.StatusText(response.StatusCode))
	}
	return readAnswer(request.URL.Redacted(), response.Body)
}

func readAnswer(source string, r io.Reader) (*Mesh, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", source, err)
	case len(data) == 0:
		return nil, fmt.Errorf("%s: it hung up with no answer: jsoninfo does so unless its accept parameter names this host", source)
	case len(data) > maxBytes:
		return nil, fmt.Errorf("%s: the answer is longer than %d MiB", source, maxBytes>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	// With httpheaders set, some versions send a header whatever the request.
	if _, body, found := strings.Cut(text, "\n\n"); found && strings.HasPrefix(text, "HTTP/") {
		text = body
	}
	return Parse(source, text)
}
