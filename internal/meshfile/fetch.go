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
	text, err := readAnswer(address, conn)
	if err != nil {
		return nil, err
	}
	return Parse(address, text)
}

// Get reads the mesh from a URL.
func Get(ctx context.Context, url string) (*Mesh, error) {
	text, source, err := Download(ctx, url)
	if err != nil {
		return nil, err
	}
	return Parse(source, text)
}

// Download returns the text at a URL, and the URL without its password.
func Download(ctx context.Context, url string) (text, source string, err error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", "", err
	}
	source = request.URL.Redacted()
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", source, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", source, fmt.Errorf("%s: the answer is %d %s", source, response.StatusCode, http.StatusText(response.StatusCode))
	}
	text, err = readAnswer(source, response.Body)
	return text, source, err
}

func readAnswer(source string, r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	switch {
	case err != nil:
		return "", fmt.Errorf("%s: %w", source, err)
	case len(data) == 0:
		return "", fmt.Errorf("%s: it hung up with no answer: jsoninfo does so unless its accept parameter names this host", source)
	case len(data) > maxBytes:
		return "", fmt.Errorf("%s: the answer is longer than %d MiB", source, maxBytes>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", source, err)
	}
	// With httpheaders set, some versions send a header whatever the request.
	if _, body, found := strings.Cut(text, "\n\n"); found && strings.HasPrefix(text, "HTTP/") {
		text = body
	}
	return text, nil
}
