package nameservice

import (
	"bytes"
	"context"
	"fmt"
	"hash/maphash"
	"io/fs"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/textfile"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fault"
	"github.com/olsdn/olsdn/olsr/plugin/internal/shell"
)

const (
	// maxFile bounds a file that is read back.
	maxFile     = 8 << 20
	maxAddHosts = 1 << 20
	scriptLimit = 2 * time.Minute
)

// output is a file, and whom to tell when it changes.
type output struct {
	path  string // empty: not written
	dated bool   // ends with the time of writing
	// mounted marks a file for dnsmasq, which OpenWrt mounts into its jail.
	mounted bool
	pidFile string
	script  string

	sum     uint64        // of the last content; 0 before the first
	written chan struct{} // holds a signal while the hooks are due
	fault   fault.Latch
}

var seed = maphash.MakeSeed()

// write brings the file up to date.
func (o *output) write(log *slog.Logger, content []byte) {
	if o.path == "" || content == nil {
		return
	}
	sum := maphash.Bytes(seed, content)
	if o.holds(content, sum) {
		return
	}
	if o.dated {
		content = fmt.Appendf(content, "%s%s\n", footerStart, time.Now().Format(time.ANSIC))
	}
	write := textfile.WriteIfChanged
	if o.mounted {
		write = textfile.Overwrite
	}
	_, err := write(o.path, content, 0o644)
	o.fault.Report(log, "cannot write a file of the name service; trying again", err)
	if err == nil {
		o.sum = sum
		select {
		case o.written <- struct{}{}:
		default:
		}
	}
}

// holds compares with what was written last, since a hook may edit or move
// the file. At first it compares with the file, so that a restart alone runs
// no hook.
func (o *output) holds(content []byte, sum uint64) bool {
	if o.sum != 0 {
		return o.sum == sum
	}
	if old := o.read(); old == nil || !bytes.Equal(withoutFooter(old), content) {
		return false
	}
	o.sum = sum
	return true
}

// read returns nil unless the file is a plain one that can be read.
func (o *output) read() []byte {
	info, err := os.Stat(o.path)
	if err != nil || !info.Mode().IsRegular() || info.Size() > maxFile {
		return nil
	}
	content, _ := os.ReadFile(o.path)
	return content
}

// runHooks works beside the main loop, so that a slow script loses no
// messages. Changes made while a script runs lead to one more run.
func (o *output) runHooks(ctx context.Context, log *slog.Logger) {
	var signal, script fault.Latch
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.written:
		}
		if o.pidFile != "" {
			signal.Report(log, "cannot send SIGHUP", hangUp(o.pidFile))
		}
		if o.script != "" {
			if err := shell.Run(ctx, o.script, scriptLimit); ctx.Err() == nil {
				script.Report(log, "change script failed", err)
			}
		}
	}
}

func hangUp(pidFile string) error {
	pid, err := readPid(pidFile)
	if err != nil {
		return err
	}
	if err := syscall.Kill(pid, syscall.SIGHUP); err != nil {
		return fmt.Errorf("%s: process %d: %w", pidFile, pid, err)
	}
	return nil
}

func readPid(path string) (int, error) {
	text, err := textfile.Read(path, 4096)
	if err != nil {
		return 0, err
	}
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	// To kill, zero and less mean whole groups of processes.
	pid, err := strconv.ParseInt(strings.TrimSpace(line), 10, 32)
	if err != nil || pid < 1 {
		return 0, fmt.Errorf("%s: %.40q is not a process id", path, line)
	}
	return int(pid), nil
}

// removeFIFO clears away the named pipe that olsrd has in place of latlon.js.
func removeFIFO(path string) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeNamedPipe != 0 {
		_ = os.Remove(path) // if it stays, writing to it reports the fault
	}
}
