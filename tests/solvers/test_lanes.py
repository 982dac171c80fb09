from seispipe.solvers.compiling.lanes import aligned_empty


def test_arrays_for_lanes_start_on_a_cache_line():
    shapes = [(rows, width) for rows in range(1, 9) for width in (1, 16, 37)]
    arrays = [aligned_empty(*shape) for shape in shapes]
    assert [array.shape for array in arrays] == shapes
    assert {array.ctypes.data % 64 for array in arrays} == {0}
