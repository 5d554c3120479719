package wrap

import "fmt"

// nearEnds is a host's receive policy. An empty one accepts all.
type nearEnds map[pathKey]bool

func nearEndsOf(paths []Path) (nearEnds, error) {
	if len(paths) > MaxAccepted {
		return nil, fmt.Errorf("accept: %d paths are over the limit of %d", len(paths), MaxAccepted)
	}
	ends := nearEnds{}
	for i, p := range paths {
		if err := p.check(); err != nil {
			return nil, fmt.Errorf("accept: path %d: %w", i+1, err)
		}
		ends[p.key()] = true
	}
	return ends, nil
}

func (ends nearEnds) accept(back Path) bool {
	if len(ends) == 0 {
		return true
	}
	for key := back.key(); key != ""; key = key[:len(key)-keyBytesPerAddress] {
		if ends[key] {
			return true
		}
	}
	return false
}
