package node

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
)

// A state file is stateMagic, a line of JSON, what Router.Save wrote, and the
// big-endian CRC-32 of all that.
const (
	stateMagic   = "olsdnd state 1\n"
	maxStateSize = 32 << 20
	// maxStateAge is past any validity time in use: no neighbour remembers us.
	maxStateAge = 15 * time.Minute
)

// state is what a successor needs to carry on unnoticed.
type state struct {
	// Kernel tells which boot and network namespace the rest describes.
	Kernel string
	// Written is on the boot clock: routers set the date long after they start.
	Written time.Duration

	// These hold however old they are, as does what they describe.
	Undo       kernel.Settings
	Routes     kernel.Memory
	Interfaces savedInterfaces

	Announcements savedAnnouncements
	router        []byte
}

// loopState runs in the loop, and returns its share of the state.
func (n *Node) loopState() state {
	return state{Announcements: n.announcements.own(), router: n.loop.router.Save(time.Now(), nil)}
}

// SideFile names a file beside the state file, for a part's own state. It is
// empty if the router keeps none.
func SideFile(cfg *config.Instance, part string) string {
	if cfg.StateFile == "" {
		return ""
	}
	return statePath(cfg) + "." + part
}

// statePath makes the default path differ between network namespaces, which
// usually share /run.
func statePath(cfg *config.Instance) string {
	var ns unix.Stat_t
	if cfg.StateFile != config.DefaultInstance(cfg.IPv6).StateFile || unix.Stat("/proc/self/ns/net", &ns) != nil {
		return cfg.StateFile
	}
	return fmt.Sprintf("%s-%d.state", strings.TrimSuffix(cfg.StateFile, ".state"), ns.Ino)
}

// kernelID uses the namespace's cookie, which unlike its inode is never reused.
var kernelID = sync.OnceValue(func() string {
	boot, _ := kernel.Sysctl("kernel/random/boot_id")
	var cookie uint64 // stays zero before Linux 5.14
	if fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err == nil {
		cookie, _ = unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
		unix.Close(fd)
	}
	return fmt.Sprintf("%s/%d", boot, cookie)
})

func sinceBoot() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now)
	return time.Duration(now.Nano())
}

func (s state) encode() ([]byte, error) {
	header, err := json.Marshal(s)
	data := slices.Concat([]byte(stateMagic), header, []byte("\n"), s.router)
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), err
}

func decodeState(data []byte) (s state, err error) {
	if !bytes.HasPrefix(data, []byte(stateMagic)) {
		return state{}, errors.New("not a state file of this version")
	}
	end := len(data) - crc32.Size
	if end < len(stateMagic) || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return state{}, errors.New("the file is damaged")
	}
	header, router, _ := bytes.Cut(data[len(stateMagic):end], []byte("\n"))
	if err := json.Unmarshal(header, &s); err != nil {
		return state{}, err
	}
	s.router = router
	return s, nil
}

// checkStateFile keeps a path such as /dev/null from being read or replaced.
func checkStateFile(path string) error {
	info, err := os.Lstat(path)
	if err == nil && (!info.Mode().IsRegular() || info.Size() > maxStateSize) {
		return fmt.Errorf("%s is not a plain file of at most %d MiB", path, maxStateSize>>20)
	}
	return err
}

// write replaces the file at once. It does not sync: a reboot voids the file anyway.
func (s state) write(path string) error {
	if err := checkStateFile(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.Kernel, s.Written = kernelID(), sinceBoot()
	data, err := s.encode()
	if err != nil {
		return err
	}
	next := path + ".new"
	_ = os.Remove(next)
	f, err := os.OpenFile(next, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(next)
		return err
	}
	return os.Rename(next, path)
}

func readState(path string) (state, error) {
	if err := checkStateFile(path); err != nil {
		return state{}, err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return state{}, err
	}
	s, err := decodeState(data)
	if err == nil && s.Kernel != kernelID() {
		return state{}, errors.New("it is from another boot or network namespace")
	}
	return s, err
}

// loadState returns the zero state, a cold start, if the file is of no use.
func loadState(path string, log *slog.Logger) state {
	s, err := readState(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("cold start: cannot use the state file", "file", path, "reason", err)
	}
	return s
}

func (s state) restoreRouter(router *olsr.Router, log *slog.Logger) {
	if s.Kernel == "" {
		return
	}
	age := sinceBoot() - s.Written
	err := errors.New("it is stale")
	if age >= 0 && age <= maxStateAge {
		err = router.Restore(time.Now(), age, s.router)
	}
	if err != nil {
		log.Info("cold start: cannot use the saved state", "age", age.Round(time.Second), "reason", err)
		return
	}
	log.Info("carrying on from the saved state", "age", age.Round(time.Millisecond))
}
