package serve

import (
	"bufio"
	"fmt"
	"strings"
	"time"
)

// Status is an HTTP status line, less its version.
type Status string

// The statuses that olsrd's plugins give.
const (
	OK          Status = "200 OK"
	NoContent   Status = "204 No Content"
	BadRequest  Status = "400 Bad Request"
	Forbidden   Status = "403 Forbidden"
	NotFound    Status = "404 Not Found"
	Timeout     Status = "408 Request Timeout"
	TooLarge    Status = "413 Request Entity Too Large"
	Unavailable Status = "503 Service Unavailable"
)

// ParseGET returns the path of an HTTP/1.0 or HTTP/1.1 GET request line.
func ParseGET(line string) (path string, ok bool) {
	words := strings.Fields(line)
	if len(words) < 3 || !strings.EqualFold(words[0], "GET") {
		return "", false
	}
	last := len(words) - 1
	if v := strings.ToUpper(words[last]); v != "HTTP/1.0" && v != "HTTP/1.1" {
		return "", false
	}
	return strings.Join(words[1:last], " "), true
}

// SendHTTP sends a response. Each of headers is a whole line, less its end.
// body runs twice, first to learn its length, and must write the same each time.
func (c *Client) SendHTTP(status Status, server string, headers []string, body func(*bufio.Writer)) error {
	var length counter
	measure := bufio.NewWriter(&length)
	body(measure)
	_ = measure.Flush()
	return c.Send(func(w *bufio.Writer) {
		fmt.Fprintf(w, "HTTP/1.1 %s\r\nDate: %s GMT\r\nServer: %s\r\nConnection: close\r\n",
			status, time.Now().UTC().Format("Mon, 02 Jan 2006 15:04:05"), server)
		for _, header := range headers {
			fmt.Fprintf(w, "%s\r\n", header)
		}
		fmt.Fprintf(w, "Content-Length: %d\r\nCache-Control: no-cache\r\n\r\n", length)
		body(w)
	})
}

type counter int64

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}
