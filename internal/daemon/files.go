package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
)

// runFiles are the lock files and the pid file.
type runFiles struct {
	locks map[string]*os.File
	pids  []string
	log   *slog.Logger
}

// excuse lets the daemon go on without a file that the disk refuses. A router
// that cannot start is out of reach, and no one could make room.
func (f *runFiles) excuse(err error) error {
	for _, fault := range []error{unix.ENOSPC, unix.EDQUOT, unix.EROFS, unix.EIO} {
		if errors.Is(err, fault) {
			f.log.Warn("the disk refuses a file; going on without it", "error", err)
			return nil
		}
	}
	return err
}

func filesOf(cfg *config.Config) []string {
	files := []string{cfg.PidFile}
	for _, in := range cfg.Instances() {
		files = append(files, in.LockFile, in.StateFile)
	}
	return files
}

func (f *runFiles) lockAll(cfg *config.Config) error {
	if f.locks == nil {
		f.locks = map[string]*os.File{}
	}
	for _, in := range cfg.Instances() {
		if f.locks[in.LockFile] == nil {
			file, err := lock(in.LockFile)
			if err == nil {
				f.locks[in.LockFile] = file
			} else if err = f.excuse(err); err != nil {
				return err
			}
		}
	}
	return nil
}

// acquire adds the files that cfg names. The locks come first, so that a second
// daemon never overwrites the first one's pid file.
func (f *runFiles) acquire(cfg *config.Config) error {
	if err := f.lockAll(cfg); err != nil {
		return err
	}
	if cfg.PidFile == "" || slices.Contains(f.pids, cfg.PidFile) {
		return nil
	}
	// No newline, as olsrd writes it.
	if err := os.WriteFile(cfg.PidFile, []byte(strconv.Itoa(os.Getpid())), 0o644); err != nil {
		return f.excuse(fmt.Errorf("write the pid file: %w", err))
	}
	f.pids = append(f.pids, cfg.PidFile)
	return nil
}

// lock keeps out a second olsdnd. olsrd takes no lock: see node.Check.
func lock(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the lock file: %w", err)
	}
	whole := unix.Flock_t{Type: unix.F_WRLCK}
	if err = unix.FcntlFlock(file.Fd(), unix.F_SETLK, &whole); err == nil {
		return file, nil
	}
	defer file.Close()
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		_ = unix.FcntlFlock(file.Fd(), unix.F_GETLK, &whole)
		return nil, fmt.Errorf("%s is locked by process %d: stop that daemon, or give this one another LockFile", path, whole.Pid)
	}
	return nil, fmt.Errorf("lock %s: %w", path, err)
}

// keepOnly removes the files that cfg does not name.
func (f *runFiles) keepOnly(cfg *config.Config) {
	f.pids = slices.DeleteFunc(f.pids, func(path string) bool {
		if path != cfg.PidFile {
			removePlainFile(path)
		}
		return path != cfg.PidFile
	})
	for path, file := range f.locks {
		if !slices.ContainsFunc(cfg.Instances(), func(in *config.Instance) bool { return in.LockFile == path }) {
			removePlainFile(path)
			file.Close()
			delete(f.locks, path)
		}
	}
}

func (f *runFiles) release() { f.keepOnly(&config.Config{}) }

// removePlainFile spares the likes of /dev/null.
func removePlainFile(path string) {
	if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() {
		os.Remove(path)
	}
}
