function result = mmaccess_detect(service, id, Y, varargin)
%MMACCESS_DETECT Find the active devices and their data in a frame.
%   RESULT = MMACCESS_DETECT(SERVICE, ID, Y) detects Y, Nr x J, with the station's channel.
%   RESULT = MMACCESS_DETECT(SERVICE, ID, Y, 'H', H) uses H for this frame only.
%   RESULT = MMACCESS_DETECT(SERVICE, [], Y, 'H', H) needs no station.
%
%   Other name-value pairs go to the service as query options: 'algorithm', 'iterations' and
%   'soft'; with a station 'update_csi', 'csi_method', 'elapsed' and 'if_match'; without one
%   'mirrors', 'constellation', 'packet_bits', 'signature' and 'crc'.
%
%   RESULT has a row for each of the n devices found. Devices are counted from 1.
%     active        n x 1 device numbers
%     activity      n x 1 indicators
%     symbols       n x J labels, pattern*M + point, from 0 as for qammod
%     bits          n x (J*eta), zeros and ones
%     payload       n x payload bits; no columns when uncoded
%     verified      n x 1 logical; no columns when uncoded
%     llrs          n x J x eta, log P(0)/P(1); with 'soft' only
%     all_activity  K x 1 indicators; with 'soft' only
%   It also has algorithm, noise_variance, iterations, channel_version and warnings.
%   Each of the warnings is also raised, with the identifier mmaccess:service.
%
%   See also MMACCESS_CONNECT, MMACCESS_PUT_CHANNEL.

options = parse_options(varargin);
arrays = struct('Y', {Y});
if isfield(options, 'H')
    [arrays.H, options] = take_option(options, 'H', []);
end
if isnumeric(id) && isempty(id)
    route = '/v1/detect';
else
    route = [station_path(id) '/detect'];
end
result = read_result(request(service, 'POST', route, options, arrays));
for index = 1:numel(result.warnings)
    warning('mmaccess:service', '%s', result.warnings{index});
end
end
